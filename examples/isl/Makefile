# `make` builds and runs the program. It needs isl's headers (Debian: libisl-dev), and qpgen on the path or in QPGEN.
export QPGEN ?= qpgen
CFLAGS ?= -O2 -Wall -Wextra

run: footprint
	./footprint

footprint: footprint.c interface/qpgen_isl.c
	$(CC) $(CFLAGS) -Iinterface $^ -lisl -pthread -o $@

interface/qpgen_isl.c:
	$(QPGEN) c-interface interface

clean:
	rm -rf footprint interface

.PHONY: run clean
