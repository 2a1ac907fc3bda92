"""Loops and comprehensions in Python. They are parsed with `ast`, and never run."""
