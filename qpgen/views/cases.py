"""Lists of cases and their named parts, and how they are written as text and as LaTeX."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from qpgen.polyhedra.regions import informed_region
from qpgen.quasipoly.affine import Compound, Fract, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Operation, Quotient, Times, linear
from qpgen.quasipoly.effort import attempt, spend
from qpgen.quasipoly.printing import Factored, Latex, Readable, Text, division_depth
from qpgen.records.function import Function
from qpgen.views.forms import Form

# By judgement:
_LONG_VALUE = 20  # characters. Chambers with such a value share a line; a shorter one is repeated.
_DEEP, _LONG_ATOM = 3, 200  # past these a floor gets a name even if it is used once
_SIZE_TEST = 10_000  # the effort for showing that a size needs no test


class Case(NamedTuple):
    conditions: Conditions
    value: Factored


class Named(NamedTuple):
    """A part that is listed apart. Values hold the atom `part_atom(its position)` in its place."""

    cases: Sequence[Case]
    """The last has no conditions if they cover all that is asked of them."""
    adds: bool = False
    """Whether the cases may overlap, and the values of those that apply are added."""
    stem: str = "f"


def part_atom(position: int) -> str:
    return f"#{position:09}"


class Listing(NamedTuple):
    function: Function
    cases: Sequence[Case]
    parts: Sequence[Named] = ()
    names_floors: bool = False


class _Naming(Readable):
    """Numbers the names as they come up: f for parts, u for linear forms, q for floors and r for fractional parts."""

    def __init__(self, listing: Listing) -> None:
        self.parts = {part_atom(position): part for position, part in enumerate(listing.parts)}
        super().__init__([*listing.function.params, *self.parts])
        self._wanted = _worth_a_name(listing) if listing.names_floors else set()
        self._fresh = {stem: _fresh_names(stem, listing.function.params) for stem in "fuqr"}
        self._given: dict[str, str] = {}
        self._undefined = {stem: deque[str]() for stem in "fuqr"}

    def atom(self, atom: str) -> str:
        if atom not in self._wanted and atom not in self.parts:
            return self.spelled_out(atom) if self._wanted else super().atom(atom)
        if atom not in self._given:
            stem = self.parts[atom].stem if atom in self.parts else "r" if isinstance(atom, Fract) else "q"
            self._given[atom] = self.name(next(self._fresh[stem]))
            self._undefined[stem].append(atom)
        return self._given[atom]

    def undefined(self) -> Iterator[str]:
        """Each atom that has been given a name, also meanwhile."""
        while queue := next(filter(None, self._undefined.values()), None):
            yield queue.popleft()


def _fresh_names(stem: str, taken: Sequence[str]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"{stem}{number}") not in taken)


class _NamingLatex(_Naming, Latex):
    pass


def _worth_a_name(listing: Listing) -> set[str]:
    """What is used twice or is long, and every quotient, since its size may need a test of its own."""
    uses = Counter[str]()
    for conditions, value in (*listing.cases, *(case for part in listing.parts for case in part.cases)):
        spend(sum(len(polynomial.terms) for polynomial, _ in value.powers) + len(conditions))
        uses.update(x for polynomial, _ in value.powers for monomial in polynomial.terms for x, _ in monomial)
        uses.update(x for condition in conditions for x in condition.form.terms)
    atoms = [atom for atom in nested_atoms(list(uses)) if isinstance(atom, Compound)]
    for atom in reversed(atoms):
        for x in atom.inner:
            uses[x] += uses[atom] if isinstance(atom, Times) else 1
    long = {x for x in atoms if x.depth > _DEEP or x.length > _LONG_ATOM or isinstance(x, Operation)}
    return {atom for atom in atoms if (uses[atom] > 1 or atom in long) and not isinstance(atom, Times)}


class _Block(NamedTuple):
    name: str
    rows: list[tuple[str, str]]
    """Values with their conditions. Unless they are added, the last has none."""
    adds: bool = False


def _blocks(listing: Listing, printer: Text) -> Iterator[_Block]:
    """The function, then its parts, then its floors."""
    yield _Block("", _rows(listing.cases, printer))
    if not isinstance(printer, _Naming):
        return
    for atom in printer.undefined():
        if (part := printer.parts.get(atom)) is not None:
            yield _Block(printer.atom(atom), (_terms if part.adds else _rows)(part.cases, printer), part.adds)
        else:
            value, test = printer.spelled_out(atom), _size_test(atom, listing)
            rows = [(value, printer.conditions([test])), ("0", "")] if test else [(value, "")]
            yield _Block(printer.atom(atom), rows)


def _size_test(atom: str, listing: Listing) -> Condition | None:
    """What a quotient needs, unless the reader has tested that on every way to it."""
    if not isinstance(atom, Quotient):
        return None
    test = Condition.of(linear(atom.operands[1]) - 1).tightened()
    first, *others = (case.conditions for case in listing.cases)
    common = (c for c in first if all(c in conditions for conditions in others))
    known = [c for c in (*listing.function.assumed, *common) if not division_depth(c)]
    is_known = test in known or attempt(lambda: informed_region(known, test.form.terms).implies(test), _SIZE_TEST)
    return None if is_known else test


def _terms(cases: Iterable[Case], printer: Text) -> list[tuple[str, str]]:
    return [(printer.product(value), printer.conditions(c) if c else "") for c, value in cases]


def _rows(cases: Sequence[Case], printer: Text) -> list[tuple[str, str]]:
    guards: dict[tuple[str, int], list[str]] = {}
    for position, (value, guard) in enumerate(_terms(cases, printer)):
        is_shared = guard and len(value) > _LONG_VALUE and isinstance(printer, _Naming)
        guards.setdefault((value, -1 if is_shared else position), []).append(guard)
    rows = [(value, printer.disjunction.join(group)) for (value, _), group in guards.items()]
    return rows + [("0", "")] * all(case.conditions for case in cases)


def _printer(listing: Listing, form: Form | None, latex: bool) -> Text:
    """Floors and fractional parts are written as isl would, and the rest as people would."""
    if form is None:
        return _NamingLatex(listing) if latex else _Naming(listing)
    return (Latex if latex else Readable if form == "periodic" else Text)(listing.function.params)


def as_text(listing: Listing, form: Form | None) -> str:
    function, printer = listing.function, _printer(listing, form, False)
    text = [f"# approximation: {function.approximation}"] if function.approximation else []
    text += [f"# assuming {printer.conditions(function.assumed)}"] if function.assumed else []
    for position, (name, rows, adds) in enumerate(_blocks(listing, printer)):
        default = "  otherwise" * (len(rows) > 1 and not adds)
        lines = [f"{value}  if {guard}" if guard else value + default for value, guard in rows]
        head = f"{'and' if position > 1 else 'where'} {name} ={' the sum of' * adds}"
        if not position:
            text += lines
        elif len(lines) == 1 and not name.startswith("f"):
            text.append(f"{head} {lines[0]}")
        else:
            text += [head, *(f"  {line}" for line in lines)]
    return "\n".join([*text, *(f"# {line}" for line in printer.legend())])


def as_latex(listing: Listing, form: Form | None = None) -> str:
    function, printer, text = listing.function, _printer(listing, form, True), ""
    assumed = printer.conditions(function.assumed)
    for position, (name, rows, adds) in enumerate(_blocks(listing, printer)):
        default = "" if adds else r" & \text{otherwise}"
        lines = [rf"{value} & \text{{if }} {guard}" if guard else value + default for value, guard in rows]
        text += rf" \quad \text{{{'and' if position > 1 else 'where'} }} {name} = " if position else ""
        text += r"\text{the sum of } " * adds
        text += "\n".join([r"\begin{cases}", " \\\\\n".join(lines), r"\end{cases}"]) if rows[1:] else rows[0][0]
    text += "".join(rf" \quad \text{{with }} {line}" for line in printer.legend())
    text += rf" \quad \text{{assuming }} {assumed}" if function.assumed else ""
    return text + (rf" \quad \text{{(approximation: {function.approximation})}}" if function.approximation else "")
