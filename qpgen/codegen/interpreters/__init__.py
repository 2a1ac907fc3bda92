"""Emitted interpreters, for graphs that are too large for straight-line code and numbers too long for words."""
