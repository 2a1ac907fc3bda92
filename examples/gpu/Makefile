# A triangular tile scheduler: one block for each tile that has work, where a square grid would idle half its blocks.
# The declared range lets the index code work in 32 bits and in floats.
QPGEN ?= qpgen
NVCC ?= nvcc
PYTHON ?= python3
EMIT = $(QPGEN) emit tiles.isl --ranking --name tiles --functions fast --range n=0:1000000

.PHONY: cuda triton clean
cuda: scheduler
	./scheduler

triton: tiles.py
	$(PYTHON) scheduler.py

tiles.h: tiles.isl
	$(EMIT) -o $@

tiles.py: tiles.isl
	$(EMIT) --backend triton -o $@

scheduler: scheduler.cu tiles.h
	$(NVCC) -O2 $(NVCCFLAGS) -o $@ $<

clean:
	rm -f scheduler tiles.h tiles.py
