"""The saved form of a result: versioned JSON, described in docs/saved.md. Loading builds data and runs no code."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

from flint import fmpq, fmpq_poly, fmpz

from qpgen.errors import InputError, QpgenError
from qpgen.polyhedra.domain import And, Exists, Not, Or
from qpgen.quasipoly.affine import Affine, Floor, Fract, Irrational, Step, nested_atoms
from qpgen.quasipoly.conditions import Condition, Conditions
from qpgen.quasipoly.derived import Greatest, Least, Operation, Quotient, Times
from qpgen.quasipoly.descent import Descent, descend, each
from qpgen.quasipoly.floor_sums import EUCLID_SUMS
from qpgen.quasipoly.formula import ConeSum, Formula, Guarded, Leaf, Product, Sum, VertexSum
from qpgen.quasipoly.numbers import Real, decimal
from qpgen.quasipoly.polynomial import Polynomial
from qpgen.quasipoly.printing import Text
from qpgen.readers.expressions import read_number
from qpgen.readers.notation import parse_domain
from qpgen.readers.tokens import is_name
from qpgen.records.function import Function, Operand, Origin, Support
from qpgen.records.support import atoms_in_support, parts_of

FORMAT, VERSION = "qpgen-result", 3

_MOST_EXPONENT = 100_000  # far above any derived degree, and keeps a damaged file from stalling
_OPERATIONS: dict[str, type[Operation]] = {"times": Times, "quotient": Quotient, "greatest": Greatest, "least": Least}
_OPERATIONS |= {kind.function: kind for kind in EUCLID_SUMS}
_KEYS = {kind: key for key, kind in _OPERATIONS.items()}
_CALLS = ("", "count", "integrate", "intermediate-sum", "approximate", "leading-terms")
_OPTIONS = ("real", "weight", "assume", "subspace", "level", "method")

Item = TypeVar("Item")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


class _Encoder:
    """Atoms, conditions and nodes are listed once, and referred to by position."""

    def __init__(self, params: tuple[str, ...]) -> None:
        self.atoms: list[Any] = []
        self.conditions: list[Any] = []
        self.nodes: list[Any] = []
        self._atoms = {name: i for i, name in enumerate(params)}
        self._conditions: dict[Condition, int] = {}

    def atom(self, wanted: str) -> int:
        for atom in nested_atoms([wanted], self._atoms):
            if isinstance(atom, Step):
                entry: Any = {"floor" if isinstance(atom, Floor) else "fract": self.form(atom.argument)}
            elif isinstance(atom, Operation):
                entry = {_KEYS[type(atom)]: [self.terms(operand) for operand in atom.operands]}
            else:
                assert isinstance(atom, Irrational)
                entry = {"constant": Text().constant(atom.constant), "times": atom.factor}
            self.atoms.append(entry)
            self._atoms[atom] = len(self._atoms)
        return self._atoms[wanted]

    def form(self, form: Affine) -> Any:
        terms = [[self.atom(atom), decimal(a)] for atom, a in sorted(form.terms.items())]
        return [terms, decimal(form.constant), decimal(form.denominator)]

    def guard(self, conditions: Conditions) -> list[int]:
        for condition in conditions:
            if condition not in self._conditions:
                self._conditions[condition] = len(self.conditions)
                self.conditions.append([self.form(condition.form), condition.relation])
        return [self._conditions[condition] for condition in conditions]

    def terms(self, polynomial: Polynomial) -> Any:
        return [[str(c), [[self.atom(x), e] for x, e in monomial]] for monomial, c in sorted(polynomial.terms.items())]

    def _leaf(self, leaf: Leaf) -> Any:
        if isinstance(leaf, Polynomial):
            return {"polynomial": self.terms(leaf)}
        return {"cones": [[[*map(str, p.numer().coeffs())], str(p.denom()), self.form(z)] for p, z in leaf.terms]}

    def node(self, formula: Formula) -> Descent[Formula, int]:
        match formula:
            case Guarded(conditions, body):
                entry: Any = {"guarded": [self.guard(conditions), (yield body)]}
            case VertexSum(vertices):
                entry = {"vertices": [[self.guard(conditions), self._leaf(body)] for conditions, body in vertices]}
            case Sum(parts) | Product(parts):
                entry = {"sum" if isinstance(formula, Sum) else "product": (yield from each(parts))}
            case _:
                entry = self._leaf(formula)
        self.nodes.append(entry)
        return len(self.nodes) - 1


def _encoded_support(support: Support, params: tuple[str, ...]) -> Any:
    """It has tables of its own, in which its quantified variables follow the parameters."""
    hidden = [atom for atom in atoms_in_support(support) if type(atom) is str and atom not in params]
    encoder, nodes = _Encoder((*params, *hidden)), list[Any]()

    def step(node: Support) -> Descent[Support, int]:
        parts: list[int] = yield from each(parts_of(node))
        match node:
            case And() | Or():
                nodes.append({"and" if isinstance(node, And) else "or": parts})
            case Not():
                nodes.append({"not": parts[0]})
            case Exists(names):
                nodes.append({"exists": [[hidden.index(x) for x in names if x in hidden], parts[0]]})
            case Operand(names):
                nodes.append({"operand": [sorted(map(params.index, names.intersection(params))), *parts]})
            case _:
                nodes.append({"condition": encoder.guard((node,))[0]})
        return len(nodes) - 1

    descend(step, support)
    return {"hidden": len(hidden), "logic": nodes, "atoms": encoder.atoms, "conditions": encoder.conditions}


def encode(function: Function) -> str:
    encoder, origin = _Encoder(function.params), function.origin
    content = {
        "params": list(function.params),
        "coordinates": list(function.coordinates),
        "real": function.real,
        "approximation": function.approximation,
        "denominator": function.denominator and decimal(function.denominator),
        "origin": {"call": origin.call, "text": origin.text, "options": [list(pair) for pair in origin.options]},
        "assumed": encoder.guard(function.assumed),
        "formula": descend(encoder.node, function.formula),
        "nodes": encoder.nodes,
        "atoms": encoder.atoms,
        "conditions": encoder.conditions,
    }
    if origin.support is not None:
        content["support"] = _encoded_support(origin.support, function.params)
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "result": content}
    return json.dumps(document, separators=(",", ":")) + "\n"


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _typed(value: Any, kind: type[Item]) -> Item:
    _require(type(value) is kind, f"expected {kind.__name__}, found {type(value).__name__}")
    return value  # type: ignore[no-any-return]


def _integer(text: Any, positive: bool = False) -> int:
    _require(re.fullmatch("[1-9][0-9]*" if positive else "-?[0-9]+", text), "a number is malformed")
    return int(fmpz(text))


def _entry(table: list[Item], position: Any) -> Item:
    _require(0 <= _typed(position, int) < len(table), "a reference points nowhere")
    return table[int(position)]


class _Decoder:
    def __init__(self, content: dict[str, Any], hidden: tuple[str, ...] = ()) -> None:
        self.params = tuple(_typed(content["params"], list))
        names_are_valid = all(re.fullmatch(r"\w+'*", name) and is_name(name) for name in self.params)
        _require(names_are_valid and len(set(self.params)) == len(self.params), "a parameter's name is not valid")
        self.real = _typed(content["real"], bool)
        self._atoms: list[str] = [*self.params, *hidden]
        for entry in content["atoms"]:
            self._atoms.append(self._atom(_typed(entry, dict)))
        self._conditions = [self._condition(*entry) for entry in content["conditions"]]
        self._nodes: list[Formula] = []
        for entry in content.get("nodes", ()):  # version 1 has no such list, and nests its nodes
            self._nodes.append(self.formula(entry))

    def _atom(self, entry: dict[str, Any]) -> str:
        if "constant" in entry:
            value = read_number(_typed(entry["constant"], str), "constant")
            _require(self.real and isinstance(value, Real) and entry["times"] in (None, *self.params), "bad constant")
            return Irrational(value.expr, entry["times"])
        ((kind, value),) = entry.items()
        if kind in ("floor", "fract"):
            return (Floor if kind == "floor" else Fract)(self._form(value))
        operation, operands = _OPERATIONS[kind], [self._polynomial(terms) for terms in value]
        whole = all(c.q == 1 for operand in operands for c in operand.terms.values())
        plain = not any(isinstance(x, Fract | Times) for operand in operands for x in operand.atoms())
        if operation is Times:
            _require([list(operand.terms.values()) for operand in operands] == [[1]], "a product is malformed")
        _require(operation is not Quotient or (len(operands) == 2 and not self.real), "a quotient is malformed")
        _require(operation not in EUCLID_SUMS or (len(operands) == 4 and not self.real), "a floor sum is malformed")
        _require(operands and whole and plain, "an operand is malformed")
        return operation(*operands)

    def _form(self, entry: Any) -> Affine:
        pairs, constant, denominator = entry
        terms = {_entry(self._atoms, atom): _integer(a) for atom, a in pairs}
        _require(all(terms.values()) and not any(isinstance(x, Fract) for x in terms), "a form is malformed")
        return Affine(terms, _integer(constant), _integer(denominator, positive=True))

    def _condition(self, form: Any, relation: Any) -> Condition:
        _require(relation in (">=", ">", "="), "a relation is unknown")
        return Condition(self._form(form).numerator, relation)

    def guard(self, entry: Any) -> Conditions:
        return tuple(_entry(self._conditions, position) for position in entry)

    def _term(self, coefficient: str, powers: Any) -> Polynomial:
        top, _, bottom = coefficient.partition("/")
        monomial = {_entry(self._atoms, atom): _typed(exponent, int) for atom, exponent in powers}
        _require(all(0 < exponent <= _MOST_EXPONENT for exponent in monomial.values()), "an exponent is out of range")
        return Polynomial({tuple(sorted(monomial.items())): fmpq(_integer(top), _integer(bottom or "1", True))})

    def _polynomial(self, terms: Any) -> Polynomial:
        return Polynomial.sum(self._term(*term) for term in terms)

    def _cone(self, coefficients: Any, denominator: Any, form: Any) -> tuple[fmpq_poly, Affine]:
        return fmpq_poly([*map(_integer, coefficients)], _integer(denominator, True)), self._form(form)

    def _leaf(self, entry: Any) -> Leaf:
        leaf = self.formula(entry)
        if not isinstance(leaf, Leaf):
            raise ValueError("a vertex must hold a polynomial or cones")
        return leaf

    def formula(self, entry: Any) -> Formula:
        if not isinstance(entry, dict):
            return _entry(self._nodes, entry)
        ((kind, value),) = entry.items()
        readers: dict[str, Callable[[], Formula]] = {
            "polynomial": lambda: self._polynomial(value),
            "cones": lambda: ConeSum.of(self._cone(*cone) for cone in value),
            "guarded": lambda: Guarded(self.guard(value[0]), self.formula(value[1])),
            "vertices": lambda: VertexSum(tuple((self.guard(guard), self._leaf(body)) for guard, body in value)),
            "sum": lambda: Sum(tuple(map(self.formula, value))),
            "product": lambda: Product(tuple(map(self.formula, value))),
        }
        _require(value or kind in ("polynomial", "cones"), f"an empty {kind}")
        return readers[kind]()


def _support(entry: dict[str, Any], params: tuple[str, ...], real: bool) -> Support:
    _require(_typed(entry["hidden"], int) <= _MOST_EXPONENT, "there are too many variables")
    hidden = [f"#s{i}" for i in range(entry["hidden"])]
    decoder = _Decoder(entry | {"params": list(params), "real": real}, tuple(hidden))
    is_nested = not isinstance(entry["logic"], list)  # version 2 writes each node in place
    nodes: list[tuple[Any, frozenset[str]]] = []

    def node(tree: Any) -> tuple[Any, frozenset[str]]:
        """The support, and the quantified variables that are free in it."""
        if not isinstance(tree, dict):
            return node({"condition": tree}) if is_nested else _entry(nodes, tree)
        ((kind, value),) = tree.items()
        if kind == "condition":
            (condition,) = decoder.guard([value])
            return condition, frozenset(hidden).intersection(nested_atoms(condition.form.terms))
        if kind in ("exists", "operand"):
            names = tuple(_entry(hidden if kind == "exists" else list(params), position) for position in value[0])
            part, free = (None, frozenset[str]()) if kind == "operand" and len(value) == 1 else node(value[1])
            if kind == "operand":
                return Operand(frozenset(names), part), free
            return Exists(names, part) if names else part, free.difference(names)  # type: ignore[arg-type]
        _require(kind in ("and", "or", "not"), "a connective is unknown")
        found = [*map(node, [value] if kind == "not" else value)]
        parts, free = tuple(part for part, _ in found), frozenset[str]().union(*(free for _, free in found))
        return Not(*parts) if kind == "not" else (And if kind == "and" else Or)(parts), free

    for tree in [entry["logic"]] if is_nested else entry["logic"]:
        nodes.append(node(tree))
    support: Support = nodes[-1][0]
    _require(not nodes[-1][1], "a variable is loose")
    return support


def _lost_support(formula: Formula, coordinates: tuple[str, ...]) -> Support | None:
    """Earlier versions dropped some supports. A term without a guard, as in f + 1, shows that guards will not do."""
    is_lost = coordinates and isinstance(formula, Sum) and any(isinstance(part, Leaf) for part in formula.parts)
    return Or((Operand(frozenset(coordinates), None),)) if is_lost else None  # type: ignore[arg-type]


def _function(content: dict[str, Any]) -> Function:
    decoder, origin = _Decoder(content), content["origin"]
    call, text = origin["call"], _typed(origin["text"], str)
    options = tuple((name, _typed(value, str)) for name, value in origin["options"])
    _require(call in _CALLS and all(name in _OPTIONS for name, _ in options), "the origin is unknown")
    domain = parse_domain(text) if call else None
    coordinates, approximation = tuple(content["coordinates"]), content["approximation"]
    formula = decoder.formula(content["formula"])
    if "support" in content:
        support: Support | None = _support(content["support"], decoder.params, decoder.real)
    else:
        support = None if call else _lost_support(formula, coordinates)
    _require(set(coordinates) <= set(decoder.params), "a coordinate is not a parameter")
    _require(domain is None or domain.params == decoder.params[: len(domain.params)], "the origin has other parameters")
    _require(approximation is None or re.fullmatch(r"[\w -]+", approximation, re.ASCII), "a label is malformed")
    return Function(
        decoder.params,
        formula,
        Origin(call, text, options, domain, support),
        decoder.real,
        coordinates,
        decoder.guard(content["assumed"]),
        None if content["denominator"] is None else _integer(content["denominator"], positive=True),
        approximation,
    )


def decode(text: str) -> Function:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this saved result is damaged: line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except (ValueError, RecursionError):
        raise InputError("this saved result is damaged: a number is too long, or the nesting too deep") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'this is not a saved qpgen result: it has no "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"this result has format version {version}, but this qpgen reads up to {VERSION}; upgrade qpgen"
        )
    try:
        _require(type(version) is int and version >= 1, "its version is not valid")
        _require(document["sha256"] == _checksum(document["result"]), "its checksum does not match its content")
        return _function(document["result"])
    except KeyError as error:
        raise InputError(f"this saved result is damaged: the key {error} is missing or unknown") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError, QpgenError) as error:
        raise InputError(f"this saved result is damaged: {error}") from None
