# `make` builds and runs both programs. The headers are build products like any other.
QPGEN ?= qpgen
CFLAGS ?= -O3 -Wall -Wextra

.PHONY: run clean
run: collapse packed
	./collapse
	./packed

%.h: %.isl
	$(QPGEN) emit $< --ranking --functions fast --name $* -o $@

collapse: collapse.c triangle.h
	$(CC) $(CFLAGS) -fopenmp -o $@ $<

packed: packed.c tetrahedron.h
	$(CC) $(CFLAGS) -fopenmp -o $@ $<

clean:
	rm -f collapse packed triangle.h tetrahedron.h
