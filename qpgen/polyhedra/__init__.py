"""Domains and their geometry: notation, files, lattices, vertices and cones. Only this package imports islpy."""
