"""The patching function ρ, which weighs the subspaces of a patched sum."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qpgen.errors import InputError
from qpgen.frontend.patching import coefficients
from qpgen.polyhedra.lattices import Rows, kernel, span
from qpgen.readers.constructions import integer_rows


def patching_function(subspaces: Iterable[object]) -> dict[Rows, int]:
    """ρ on the closure under sum of a family of subspaces, each given by spanning vectors.

    A key is the canonical basis of a subspace: its reduced echelon form, with each row scaled to coprime integers.
    """
    family = [integer_rows(subspace, "a subspace") for subspace in subspaces]
    sizes = {len(vector) for vectors in family for vector in vectors}
    if len(sizes) > 1:
        raise InputError("all vectors must have the same number of entries")
    size = max(sizes, default=0)
    rho = coefficients.moebius_patching(span(kernel(vectors, size)) for vectors in family)
    return {span(kernel(vanishing, size)): value for vanishing, value in rho.items()}


def cone_patching(d: int, k: int, dimension: int) -> int:
    """ρ of a face of this dimension, in the family of faces of codimension at most k of a simplicial d-cone."""
    if not 0 <= d - k <= dimension <= d:
        raise InputError("expected 0 <= k <= d, and a dimension from d - k to d")
    return coefficients.cone_patching(d, k, dimension)


def simplex_patching(d: int, k: int, sizes: Sequence[int]) -> int:
    """ρ of the sum of disjoint faces with these numbers of vertices, in Barvinok's family of a d-simplex."""
    if not (isinstance(sizes, Sequence) and 0 <= k < d and sizes and min(sizes) > d - k and sum(sizes) <= d + 1):
        raise InputError("expected 0 <= k < d, and faces of more than d - k vertices each and at most d + 1 in all")
    return coefficients.simplex_patching(d, k, sizes)
