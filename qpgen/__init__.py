"""qpgen: a compiler for counting. It turns parametric polytopes and integer sets into exact, fast kernels."""

from qpgen.control import Limits, Progress, controlled
from qpgen.errors import InputError, LimitError, QpgenError, UnboundedError
from qpgen.patching import cone_patching, patching_function, simplex_patching
from qpgen.polyhedra.constructions import convex_hull, dilation, from_inequalities, minkowski, partition_polytope
from qpgen.polyhedra.domain import Domain
from qpgen.result import PiecewiseQuasiPolynomial
from qpgen.structure import Chamber, QuasiPolynomial
from qpgen.sums import approximate, count, from_isl, integrate, intermediate_sum, leading_terms, summate
from qpgen.version import VERSION as __version__
