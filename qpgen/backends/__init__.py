"""Backends print a `codegen.module.Module` and load it. They know nothing of polytopes."""
