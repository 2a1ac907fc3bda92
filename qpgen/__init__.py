"""qpgen: a compiler for counting. It turns parametric polytopes and integer sets into exact, fast kernels.

The public interface is what this module lists in `__all__`. Everything else may change.
"""

import sys

from qpgen.api.embedding import patch_islpy
from qpgen.api.emitting import add_to_module, emit, emit_object
from qpgen.api.extremes import argmax, argmin, maximum, minimum
from qpgen.api.generating import generating_function
from qpgen.api.pictures import plot, plot_polygon
from qpgen.api.predicates import where
from qpgen.api.statements import statements
from qpgen.api.subspaces import cone_patching, patching_function, simplex_patching
from qpgen.api.sums import approximate, count, from_isl, integrate, intermediate_sum, leading_terms, summate
from qpgen.control import Limits, Progress, controlled
from qpgen.errors import InputError, LimitError, QpgenError, UnboundedError
from qpgen.kernel import Kernel, RankingKernel
from qpgen.polyhedra.domain import Domain
from qpgen.ranks import Ranking, ranking
from qpgen.readers.constructions import convex_hull, dilation, from_inequalities, minkowski, partition_polytope
from qpgen.readers.files import read
from qpgen.records import function as _function
from qpgen.result import PiecewiseQuasiPolynomial, limit_ratio, load
from qpgen.version import VERSION
from qpgen.views import structure as _structure
from qpgen.views.structure import Chamber, QuasiPolynomial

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
    "argmax",
    "argmin",
    "cone_patching",
    "controlled",
    "convex_hull",
    "count",
    "dilation",
    "emit",
    "emit_object",
    "from_inequalities",
    "from_isl",
    "generating_function",
    "integrate",
    "intermediate_sum",
    "leading_terms",
    "limit_ratio",
    "load",
    "maximum",
    "minimum",
    "minkowski",
    "partition_polytope",
    "patch_islpy",
    "patching_function",
    "plot",
    "plot_polygon",
    "ranking",
    "read",
    "simplex_patching",
    "statements",
    "summate",
    "where",
]

# Pickles of chambers from release 0.1.0 name these two modules.
sys.modules |= {"qpgen.function": _function, "qpgen.structure": _structure}


def __dir__() -> list[str]:
    return __all__
