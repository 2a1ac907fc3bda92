"""Maxima and minima of functions. Below `functions` there are only maxima: a minimum is that of -f, negated.

A function becomes convex `pieces`. `elimination` takes their coordinates away one at a time, `search` finishes those
without parameters, and `bounding` the rest. `envelope` keeps the greatest of what is left at each point.

For example, take (x + 1)(n - x - 1) over 0 <= x <= n - 2. That is one piece, with the variable x. It rises and then
falls, so `candidates` leaves two pieces: floor(n/2)·floor((n + 1)/2) at the turn, for n >= 2, and n - 1 at the upper
limit, for n = 2. Neither has a variable left. The envelope finds that they agree where they overlap, and keeps one.

tests/frontend/test_extremes_examples.py checks the example at the head of each file.
"""
