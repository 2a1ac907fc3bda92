"""The `qpgen` command."""

from qpgen.cli.program import main

__all__ = ["main"]
