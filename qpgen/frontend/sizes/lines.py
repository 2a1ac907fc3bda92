"""Sums a polynomial in x and in floors q = floor((a·x + b)/m) over an interval, where a, b and m are parameters.

There are three ways. A number for m goes by the residues of x. A number for a goes by parts: the floor jumps to k at
x = ceil((m·k - b)/a), which leaves a sum over k. Otherwise q, x·q and q² are floor sums.

For example, the sum of floor(x/T) over 0 <= x < n is, by parts, n·Q - T·(1 + ... + Q) with Q = floor((n - 1)/T).
The sum of floor(M·x/N) is floor_sum(n, M, 0, N).

Where an interval's end is before its start, its sum is minus that of the reverse. So every step holds for all ends.
"""

from __future__ import annotations

from itertools import count, islice
from math import gcd
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from qpgen.control import current
from qpgen.frontend.sizes.bases import rounded_down
from qpgen.frontend.sizes.cases import TooHeavy, as_division, coefficient_of, names_inside, whole_part
from qpgen.frontend.sizes.premises import Premises
from qpgen.quasipoly.affine import ZERO, Affine, Floor, Substitution, floor, nested_atoms
from qpgen.quasipoly.derived import Quotient, multiplied_out, times
from qpgen.quasipoly.floor_sums import FloorMoment, FloorSquareSum, FloorSum
from qpgen.quasipoly.polynomial import Monomial, Polynomial

# Up to this number for a or m, plain floors take the place of a floor sum. Their length grows with the number, but they
# need no loop. By judgement.
_FEW_RESIDUES = 2
_MOST_RESIDUES = 32  # the same where no floor sum will do: a long result against a refusal; by judgement


class _Line(NamedTuple):
    """floor((slope·x + offset) / size)."""

    slope: Affine
    offset: Affine
    size: Affine

    def top(self, x: Affine) -> Affine:
        return times(self.slope, x) + self.offset


def antidifference(weight: Polynomial, x: str) -> Polynomial:
    """S with S(0) = 0 and S(x + 1) - S(x) = weight. An atom with x inside counts as a constant."""
    terms: list[Polynomial] = []
    for monomial, c in weight.terms.items():
        power, rest = dict(monomial).get(x, 0) + 1, [factor for factor in monomial if factor[0] != x]
        bernoulli = enumerate(fmpq_poly.bernoulli_poly(power).coeffs())
        terms.append(Polynomial({tuple(sorted([*rest, (x, k)])): c * b / power for k, b in bernoulli if k and b}))
    return Polynomial.sum(terms)


def replaced(polynomial: Polynomial, x: str, value: Affine) -> Polynomial:
    """The polynomial with a value for x, except inside its atoms."""
    return multiplied_out(polynomial.replace({x: value}.get))


def substituted(polynomial: Polynomial, images: dict[str, Affine]) -> Polynomial:
    return multiplied_out(polynomial.substitute(Substitution(images, True)))


class LineSum(NamedTuple):
    """The sum over start <= x < end. `known` says that the divisors are positive."""

    x: str
    start: Affine
    end: Affine
    known: Premises

    def of(self, weight: Polynomial) -> Polynomial:
        current().checkpoint()
        lines: dict[str, _Line] = {}
        weight = multiplied_out(weight.replace(lambda atom: self._normal(atom, lines)))
        groups: dict[frozenset[object], dict[Monomial, fmpq]] = {}
        for monomial, c in weight.terms.items():
            slopes = (lines[q][::2] if q in lines else q for q, _ in monomial if self._is_floor(q))
            groups.setdefault(frozenset(slopes), {})[monomial] = c
        return Polynomial.sum(self._of_group(Polynomial(terms), lines, len(key)) for key, terms in groups.items())

    def _is_floor(self, atom: str) -> bool:
        return atom != self.x and self.x in names_inside(atom)

    def _normal(self, atom: str, lines: dict[str, _Line]) -> Affine | None:
        """The floor of a line, spelled so that parallel lines tend to have one slope and size. It joins `lines`."""
        if not isinstance(atom, Floor | Quotient):
            return None
        top, size = as_division(atom)
        if not self._is_floor(atom) or (parts := coefficient_of(top, self.x)) is None:
            return None
        (slope, offset), x = parts, Affine.of(self.x)
        whole = whole_part(slope, size)
        if not (slope := slope - times(whole, size)).terms and not slope.constant:
            return times(whole, x) + rounded_down(offset, size, self.known)
        whole, sign = times(whole, x), 1
        leading = slope.terms[min(slope.terms)] if slope.terms else slope.constant
        if leading < 0:  # floor(y/m) = -1 - floor((-y - 1)/m)
            whole, sign, slope, offset = whole - 1, -1, -slope, -offset - 1
        common = gcd(slope.constant, size.constant, *slope.terms.values(), *size.terms.values())
        slope, offset, size = slope / common, floor(offset / common, True), size / common
        more = whole_part(offset, size)
        line = _Line(slope, offset - times(more, size), size)
        lines[q := Quotient(*(multiplied_out(Polynomial.of(form)) for form in (line.top(x), size)))] = line
        return whole + (more + Affine.of(q)) * sign

    def _of_group(self, weight: Polynomial, lines: dict[str, _Line], slopes: int) -> Polynomial:
        if not slopes:
            total = antidifference(weight, self.x)
            return replaced(total, self.x, self.end) - replaced(total, self.x, self.start)
        floors = [atom for atom in weight.atoms() if self._is_floor(atom)]
        lines = {q: lines[q] for q in floors if q in lines}
        periods = [q.argument.denominator for q in nested_atoms(floors) if isinstance(q, Floor) and self._is_floor(q)]
        periods += [line.size.constant for line in lines.values() if not line.size.terms]
        steps = [(line.slope.constant, q) for q, line in lines.items() if line.size.terms and not line.slope.terms]
        fits = slopes == 1 and lines and weight.degree(lambda atom: atom == self.x or atom in lines) <= 2
        most = _FEW_RESIDUES if fits else _MOST_RESIDUES
        if periods and periods[0] <= most:
            return self._by_residues(weight, periods[0])
        if steps and len(lines) == len(floors) and min(steps)[0] <= most:
            return self._by_parts(weight, q := min(steps)[1], lines[q])
        if fits:
            return self._by_floor_sums(weight, lines)
        raise TooHeavy(Affine(dict.fromkeys(floors, 1)))

    def _by_residues(self, weight: Polynomial, period: int) -> Polynomial:
        parts = []
        for residue in range(period):
            start, end = (-floor((-limit + residue) / period, True) for limit in (self.start, self.end))
            part = substituted(weight, {self.x: Affine({self.x: period}, residue)})
            parts.append(self._replace(start=start, end=end).of(part))
        return Polynomial.sum(parts)

    def _by_parts(self, weight: Polynomial, q: str, line: _Line) -> Polynomial:
        """With G(x, k) for the sum up to x at q = k, take G between the ends, less what it gains at each jump of q."""
        taken = {self.x, *nested_atoms([*weight.atoms(), *self.start.terms, *self.end.terms])}
        k, limit = islice((name for i in count() if (name := f"#k{i}") not in taken), 2)
        inner = self._replace(start=ZERO, end=Affine.of(limit)).of(replaced(weight, q, Affine.of(k)))
        first, last = (rounded_down(line.top(x), line.size, self.known) for x in (self.start, self.end - 1))
        jump = -floor((line.offset - times(line.size, Affine.of(k))) / line.slope.constant, True)
        gain = substituted(inner - replaced(inner, k, Affine.of(k) - 1), {limit: jump})
        ends = substituted(inner, {limit: self.end, k: last}) - substituted(inner, {limit: self.start, k: first})
        return ends - LineSum(k, first + 1, last + 1, self.known).of(gain)

    def _by_floor_sums(self, weight: Polynomial, lines: dict[str, _Line]) -> Polynomial:
        def atom(kind: type[FloorSum | FloorMoment | FloorSquareSum], q: str) -> Affine:
            operands = self.end - self.start, lines[q].slope, lines[q].top(self.start), lines[q].size
            return kind.of(*map(Polynomial.of, operands))

        parts = []
        for monomial, factor in weight.collect(lambda atom: atom == self.x or atom in lines).items():
            match [q for q, power in monomial if q != self.x for _ in range(power)]:
                case [q] if len(monomial) == 1:
                    total = atom(FloorSum, q)
                case [q]:
                    total = atom(FloorMoment, q) + times(self.start, atom(FloorSum, q))
                case [p, q] if p == q:
                    total = atom(FloorSquareSum, q)
                case [p, q]:  # the lines are parallel, so p - q is k or k + 1, and (p - q - k)·(p - q - k - 1) = 0
                    k = rounded_down(lines[p].offset - lines[q].offset, lines[q].size, self.known)
                    total = atom(FloorSquareSum, p) + atom(FloorSquareSum, q)
                    total -= times(k * 2 + 1, atom(FloorSum, p) - atom(FloorSum, q))
                    total = (total + times(times(k, k + 1), self.end - self.start)) / 2
            parts.append(factor * multiplied_out(Polynomial.of(total)))
        return Polynomial.sum(parts)
