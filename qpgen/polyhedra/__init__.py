"""Geometry: domains, lattices, vertices, cones and regions, and what is asked of isl."""
