"""Kernels with real parameters."""
