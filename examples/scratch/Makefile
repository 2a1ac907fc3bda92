# `make` builds and runs the program.
QPGEN ?= qpgen
CFLAGS ?= -O2 -Wall -Wextra

run: wavefront
	./wavefront

wavefront: wavefront.c widest.h
	$(CC) $(CFLAGS) $< -o $@

widest.h: widest.isl
	$(QPGEN) emit $< --of maximum --name widest -o $@

clean:
	rm -f wavefront widest.h

.PHONY: run clean
