"""The plain Python backend. It prints formulas and not statements, since Python's integers need no tiers."""

from qpgen.backends.python.module import python_module
from qpgen.backends.text import comment
from qpgen.codegen.program import Program


def render(program: Program) -> str:
    return python_module(program.records, map(comment, program.opening()))
