"""qpgen: a compiler for counting. It turns parametric polytopes and integer sets into exact, fast kernels.

The public interface is what this module lists in `__all__`. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qpgen.control import Limits, Progress, controlled
from qpgen.errors import InputError, LimitError, QpgenError, UnboundedError
from qpgen.patching import cone_patching, patching_function, simplex_patching
from qpgen.polyhedra.constructions import convex_hull, dilation, from_inequalities, minkowski, partition_polytope
from qpgen.polyhedra.domain import Domain
from qpgen.polyhedra.files import read
from qpgen.ranks import Ranking, ranking
from qpgen.result import PiecewiseQuasiPolynomial, load
from qpgen.structure import Chamber, QuasiPolynomial
from qpgen.sums import approximate, count, from_isl, integrate, intermediate_sum, leading_terms, summate
from qpgen.version import VERSION

if TYPE_CHECKING:
    from qpgen.compiler import add_to_module, emit, emit_object
    from qpgen.kernel import Kernel, RankingKernel
    from qpgen.pictures import plot, plot_polygon

__version__ = VERSION
__all__ = [
    "Chamber",
    "Domain",
    "InputError",
    "Kernel",
    "LimitError",
    "Limits",
    "PiecewiseQuasiPolynomial",
    "Progress",
    "QpgenError",
    "QuasiPolynomial",
    "Ranking",
    "RankingKernel",
    "UnboundedError",
    "add_to_module",
    "approximate",
    "cone_patching",
    "controlled",
    "convex_hull",
    "count",
    "dilation",
    "emit",
    "emit_object",
    "from_inequalities",
    "from_isl",
    "integrate",
    "intermediate_sum",
    "leading_terms",
    "load",
    "minkowski",
    "partition_polytope",
    "patching_function",
    "plot",
    "plot_polygon",
    "ranking",
    "read",
    "simplex_patching",
    "summate",
]

# These load the compiler, NumPy or matplotlib, which deriving does not need.
_LAZY = {"add_to_module": "compiler", "emit": "compiler", "emit_object": "compiler"} | {
    "Kernel": "kernel",
    "RankingKernel": "kernel",
    "plot": "pictures",
    "plot_polygon": "pictures",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'qpgen' has no attribute {name!r}")
    return getattr(import_module(f"qpgen.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
