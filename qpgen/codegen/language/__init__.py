"""The statement language that every kernel is written in, and that backends print."""
