"""Backends print a `codegen.code.Module` and load it. They know nothing of polytopes."""
