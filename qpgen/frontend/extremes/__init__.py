"""Maxima and minima of functions. Below `functions` there are only maxima: a minimum is that of -f, negated.

A function becomes convex `pieces`. `elimination` takes their coordinates away one at a time, `search` finishes those
without parameters, and `bounding` the rest. `envelope` keeps the greatest of what is left at each point.
"""
