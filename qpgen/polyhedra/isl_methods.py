"""barvinok's methods for islpy's classes. `templates/qpgen_isl.c` takes the same steps in C.

Every method is a sum over the coordinates of one set. Where the set wraps a map, the map's domain is kept. The set goes
out as text with its dimensions named by position, and the result is built from rows in the caller's own space.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import islpy

from qpgen.errors import InputError
from qpgen.polyhedra.isl_notation import Isl
from qpgen.quasipoly.numbers import decimal

Row: TypeAlias = tuple[str, list[int]]
"""A word and its numbers. `api/embedding.py` has an example."""

_PARAM, _IN, _SET = islpy.dim_type.param, islpy.dim_type.in_, islpy.dim_type.set


def install(count_rows: Callable[[str], list[Row]], sum_rows: Callable[[str, int], list[Row]]) -> None:
    def counted(points: Isl, is_map: bool) -> Isl:
        plain, domain = _spaces(points.get_space(), is_map)
        return _function(domain, count_rows(str(points.reset_space(plain).unwrap())))

    def summed(function: Isl, is_map: bool) -> Isl:
        plain, domain = _spaces(function.get_domain_space(), is_map)
        return _function(domain, sum_rows(str(function.reset_domain_space(plain)), domain.dim(_SET)))

    def applied(points: Isl, is_map: bool, weight: Isl) -> Isl:
        if not _is_weight_for(points, is_map, weight):
            raise InputError("the function's domain must have the tuple of the set, or of the map's range")
        weight = weight.add_disjoint(_zero(weight.get_domain_space().align_params(points.get_space())))  # aligns it
        points = points.align_params(weight.get_space())
        weight = weight.insert_dims(_IN, 0, points.dim(_SET) - weight.dim(_IN)).reset_domain_space(points.get_space())
        return summed(_restricted(weight, points), is_map)

    def card(self: Isl) -> Isl:
        """The number of points of a set, or of the image of each point under a map."""
        parts, is_map = _sets(self)
        return _gathered(self, self.get_space(), [counted(points, is_map) for points in parts])

    def sum(self: Isl) -> Isl:
        """The sum over the domain; or, if that wraps a map, over the map's range."""
        parts = _functions(self)
        if any(part.get_domain_space().is_params() for part in parts):
            raise InputError("the function has no domain to sum over")
        return _gathered(self, self.get_space(), [summed(f, f.get_domain_space().is_wrapping()) for f in parts])

    def apply(self: Isl, weight: Isl) -> Isl:
        """The sum of a function over a set, or over the image of each point under a map."""
        parts, is_map = _sets(self)
        if _is_union(self) and not _is_union(weight):
            weight = islpy.UnionPwQPolynomial.from_pw_qpolynomial(weight)
        pairs = [(points, f) for points in parts for f in _functions(weight)]
        sums = [applied(s, is_map, f) for s, f in pairs if not _is_union(self) or _is_weight_for(s, is_map, f)]
        return _gathered(self, weight.get_space().params().align_params(self.get_space()), sums)

    for kind in (islpy.BasicSet, islpy.BasicMap, islpy.Set, islpy.Map, islpy.UnionSet, islpy.UnionMap):
        kind.card = card
    islpy.PwQPolynomial.sum = islpy.UnionPwQPolynomial.sum = sum
    islpy.Set.apply_pw_qpolynomial = islpy.Map.apply_pw_qpolynomial = apply
    islpy.UnionSet.apply_union_pw_qpolynomial = islpy.UnionMap.apply_union_pw_qpolynomial = apply


def _is_union(source: Isl) -> bool:
    return isinstance(source, islpy.UnionSet | islpy.UnionMap | islpy.UnionPwQPolynomial)


def _sets(source: Isl) -> tuple[list[Isl], bool]:
    """A set for each space, and whether they wrap maps."""
    is_map = isinstance(source, islpy.BasicMap | islpy.Map | islpy.UnionMap)
    points = source.wrap() if is_map else source
    if not _is_union(points):
        return [islpy.Set.from_basic_set(points) if isinstance(points, islpy.BasicSet) else points], is_map
    points.foreach_set((parts := list[Isl]()).append)
    return parts, is_map


def _functions(source: Isl) -> list[Isl]:
    if not _is_union(source):
        return [source]
    source.foreach_pw_qpolynomial((parts := list[Isl]()).append)
    return parts


def _gathered(source: Isl, space: Isl, functions: list[Isl]) -> Isl:
    """A union for a union, and else the one function."""
    if not _is_union(source):
        return functions[0]
    union = islpy.UnionPwQPolynomial
    return reduce(union.add, map(union.from_pw_qpolynomial, functions), union.zero_space(space))


def _is_weight_for(points: Isl, is_map: bool, weight: Isl) -> bool:
    space = points.get_space().unwrap().range() if is_map else points.get_space()
    return bool(space.has_equal_tuples(weight.get_domain_space()))


def _zero(domain: Isl) -> Isl:
    return islpy.PwQPolynomial.from_qpolynomial(islpy.QPolynomial.zero_on_domain(domain))


def _restricted(weight: Isl, points: Isl) -> Isl:
    """isl's own intersections put a set's equalities into the values, and then mix up floors inside floors."""
    pieces = (islpy.PwQPolynomial.alloc(where.intersect(points), value) for where, value in weight.get_pieces())
    return reduce(islpy.PwQPolynomial.add_disjoint, pieces, _zero(points.get_space()))


def _spaces(space: Isl, is_map: bool) -> tuple[Isl, Isl]:
    """The space as [p0, ...] -> { [[kept] -> [summed]] }, and the domain of the result."""
    domain = space.unwrap().domain() if is_map else space.params()
    kept = domain.dim(_SET)
    plain = islpy.Space.alloc(space.get_ctx(), space.dim(_PARAM), kept, space.dim(_SET) - kept)
    for i in range(space.dim(_PARAM)):
        plain = plain.set_dim_name(_PARAM, i, f"p{i}")
    return plain.wrap(), domain


def _function(domain: Isl, rows: list[Row]) -> Isl:
    local, everywhere = islpy.LocalSpace.from_space(domain), islpy.BasicSet.universe(domain)
    forms = [islpy.Aff.var_on_domain(local, kind, i) for kind in (_PARAM, _SET) for i in range(domain.dim(kind))]
    zero, where, terms = islpy.Aff.zero_on_domain(local), everywhere, list[Isl]()
    function = _zero(domain)

    def number(value: int) -> Isl:
        return islpy.Val.read_from_str(domain.get_ctx(), decimal(value))

    def form(constant: int, *pairs: int) -> Isl:
        parts = (forms[i].scale_val(number(a)) for i, a in zip(pairs[::2], pairs[1::2], strict=True))
        return reduce(islpy.Aff.add, parts, zero.add_constant_val(number(constant)))

    def term(top: int, bottom: int, *pairs: int) -> Isl:
        powers = (islpy.QPolynomial.from_aff(forms[i]).pow(e) for i, e in zip(pairs[::2], pairs[1::2], strict=True))
        return reduce(
            islpy.QPolynomial.mul, powers, islpy.QPolynomial.val_on_domain(domain, number(top).div(number(bottom)))
        )

    for word, numbers in rows:
        if word == "floor":
            forms.append(form(*numbers[1:]).scale_down_val(number(numbers[0])).floor())
        elif word in ("ge", "eq"):
            where = where.intersect(
                form(*numbers).ge_basic_set(zero) if word == "ge" else form(*numbers).zero_basic_set()
            )
        elif word == "end":
            function = function.add_disjoint(islpy.PwQPolynomial.alloc(islpy.Set.from_basic_set(where), _total(terms)))
            where, terms = everywhere, []
        else:
            terms.append(term(*numbers) if word == "term" else getattr(islpy.QPolynomial, f"{word}_on_domain")(domain))
    return function


def _total(terms: list[Isl]) -> Isl:
    """By halves, since each of isl's additions rewrites both operands in their joint floors."""
    half = len(terms) // 2
    return _total(terms[:half]).add(_total(terms[half:])) if half else terms[0]
