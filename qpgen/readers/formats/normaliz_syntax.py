"""The syntax of Normaliz's input files: from their text to a matrix for each input type."""

from __future__ import annotations

import re
from typing import NamedTuple

from flint import fmpq

from qpgen.control import current
from qpgen.readers.formats.matrices import read_rows, read_size
from qpgen.readers.formats.words import Word, Words

Entries = list[fmpq]

# How many more columns each type of matrix has than the space has dimensions.
_MATRICES = (
    dict.fromkeys("cone cone_and_lattice subspace lattice saturation".split(), 0)
    | dict.fromkeys("inequalities strict_inequalities excluded_faces equations".split(), 0)
    | dict.fromkeys("vertices polyhedron inhom_inequalities inhom_excluded_faces inhom_equations".split(), 1)
    | {"congruences": 1, "inhom_congruences": 2, "polytope": -1, "rees_algebra": -1}
)
_VECTORS = ("grading", "dehomogenization", "offset", "signs", "strict_signs")
_SYNONYMS = {
    "integral_closure": "cone",
    "normalization": "cone_and_lattice",
    "hyperplanes": "inequalities",
    "extreme_rays": "cone",
    "maximal_subspace": "subspace",
    "generated_lattice": "lattice",
    "support_hyperplanes": "inequalities",
}
_SHORTCUTS = {"nonnegative": "signs", "total_degree": "grading"}  # each stands for a vector of ones
_INTEGRAL = frozenset(
    """grading dehomogenization offset signs strict_signs lattice cone_and_lattice congruences inhom_congruences
    rees_algebra strict_inequalities""".split()
)
_UNSUPPORTED = frozenset(
    """number_field polynomial polynomial_equations polynomial_inequalities lattice_ideal toric_ideal
    normal_toric_ideal monoid rational_lattice rational_offset open_facets projection_coordinates
    hilbert_basis_rec_cone gb_weight""".split()
)
# What steers a computation, and how many numbers follow it. Goals are known by their capital letter.
_SETTINGS = {"no_coord_transf": 0, "convert_equations": 0, "verbose": 0} | dict.fromkeys(
    """expansion_degree nr_coeff_quasipol face_codim_bound decimal_digits block_size_hollow_tri gb_degree_bound
    gb_min_degree autom_codim_bound_vectors autom_codim_bound_mult parallel_threads""".split(),
    1,
)
TYPES = frozenset({*_MATRICES, *_VECTORS, *_SYNONYMS, *_UNSUPPORTED})

_RELATIONS = ("<=", ">=", "<", ">", "=", "~")
_WORD = r"[<>]=?|[][,;:()=~]|[^][,;:()=~<>\s]+"
_COMMENT = r"/\*[\s\S]*?(?:\*/|\Z)|#.*"
_TERM = re.compile(r" ?([+-]?) ?([0-9.][0-9./]*(?:[eE][+-]?[0-9]+)?)? ?\*? ?(?:x \[ ([0-9]+) \])?")


class Items(NamedTuple):
    dimension: int
    matrices: dict[str, list[Entries]]
    """The rows of each input type. A vector is one row, constraints are filed under their types of matrix, and the
    rows of `polytope` and `rees_algebra` have their last entry of 1."""


def words_of(text: str) -> Words:
    return Words(text, _WORD, _COMMENT)


def read_items(text: str) -> Items:
    reader = _Reader(words_of(text))
    if reader.words.next.is_number:
        reader.read_old_syntax()
    else:
        reader.read()
    return Items(reader.columns(0), reader.matrices)


class _Reader:
    def __init__(self, words: Words) -> None:
        self.words = words
        self.matrices: dict[str, list[Entries]] = {}
        self._dimension: int | None = None

    def read(self) -> None:
        words = self.words
        words.expect("amb_space")
        if not words.accept("auto"):
            self._fit(words.take().whole("the dimension, or 'auto'"), 0)
        while words.next.text:
            word = words.take()
            kind = _SYNONYMS.get(word.text, word.text)
            if kind in _MATRICES:
                self._add(word, kind, self._matrix(_MATRICES[kind]))
            elif kind in _VECTORS:
                self._add(word, kind, [self._vector()])
            elif kind in _SHORTCUTS:
                self._add(word, _SHORTCUTS[kind], [[fmpq(1)] * self.columns(0)])
            elif kind in ("constraints", "hom_constraints"):
                self._constraints(homogeneous=kind == "hom_constraints")
            elif not self._setting(word):
                self._refuse(word)

    def _setting(self, word: Word) -> bool:
        """Read a setting or a computation goal, if the word starts one."""
        if word.text == "no_pos_orth_def":  # it lifts the default signs, as an empty matrix of inequalities does
            self.matrices.setdefault("inequalities", [])
            return True
        for _ in range(_SETTINGS.get(word.text, 0)):
            self.words.take().value()
        is_goal = re.fullmatch("[A-Z][A-Za-z0-9]*", word.text) and word.keyword not in (*TYPES, *_SHORTCUTS)
        return word.text in _SETTINGS or bool(is_goal)

    def read_old_syntax(self) -> None:
        """Normaliz 2 writes the size, the matrix, and then its type."""
        while self.words.next.text:
            if not self.words.next.is_number:
                if not self._setting(word := self.words.take()):
                    self._refuse(word)
                continue
            matrix = read_rows(self.words, *read_size(self.words, 1))
            word = self.words.take()
            kind = _SYNONYMS.get(word.text, word.text)
            if kind not in (*_MATRICES, *_VECTORS):
                self._refuse(word)
            self._fit(matrix.columns, _MATRICES.get(kind, 0))
            self._add(word, kind, [row.entries for row in matrix.rows])

    @staticmethod
    def _refuse(word: Word) -> None:
        if word.text in _UNSUPPORTED:
            hint = "; remove it, and pass it as the weight" * (word.text == "polynomial")
            raise word.error(f"qpgen does not support Normaliz's input type '{word.text}'{hint}")
        if word.is_number:
            raise word.error("there are more entries than the last item has room for")
        raise word.unexpected("an input type that qpgen supports, or a computation goal")

    def columns(self, extra: int) -> int:
        if self._dimension is None:
            raise self.words.last.error("with 'amb_space auto', the first vector or matrix must be in brackets")
        if self._dimension + extra < 0:
            raise self.words.last.error("this input type needs a dimension of at least 1")
        return self._dimension + extra

    def _fit(self, columns: int, extra: int) -> None:
        """Check a row's length, or learn the dimension from it."""
        if self._dimension is None:
            current().limits.check("dimension", columns - extra)
            self._dimension = max(columns - extra, 0)
        if columns != self.columns(extra):
            raise self.words.last.error(f"this row has {columns} entries, but it needs {self.columns(extra)}")

    def _add(self, word: Word, kind: str, rows: list[Entries]) -> None:
        kept = self.matrices.setdefault(kind, [])
        kept += [[*row, fmpq(1)] for row in rows] if _MATRICES.get(kind) == -1 else rows
        if kind in _INTEGRAL and any(x.q != 1 for row in rows for x in row):
            raise word.error(f"the entries of '{kind}' must be integers")
        if kind.endswith("signs") and any(abs(x) > 1 for row in rows for x in row):
            raise word.error(f"the entries of '{kind}' must be -1, 0 or 1")
        if kind.endswith("congruences") and not all(row[-1] for row in rows):
            raise word.error("the modulus of a congruence must not be 0")
        if kind == "vertices" and any(row[-1] <= 0 for row in rows):
            raise word.error("the last entry of a vertex is its denominator, and must be positive")
        if kind in ("grading", "dehomogenization", "offset") and len(kept) != 1:
            raise word.error(f"there must be just one {kind}")

    def _vector(self) -> Entries:
        words = self.words
        if words.next.text == "[":
            entries = self._bracketed()
            self._fit(len(entries), 0)
            return entries
        size = self.columns(0)
        if words.accept("unit_vector"):
            position = words.take().position(size, "coordinate")
            return [fmpq(int(i == position)) for i in range(size)]
        return self._sparse(size) if words.accept("sparse") else [words.take().value() for _ in range(size)]

    def _matrix(self, extra: int) -> list[Entries]:
        words = self.words
        is_transposed = words.accept("transpose")
        if words.accept("unit_matrix"):
            size = self.columns(extra)
            return [[fmpq(int(i == j)) for j in range(size)] for i in range(size)]
        if words.accept("["):
            rows = []
            while not words.accept("]"):
                if not words.accept(",", ";"):
                    rows.append(self._bracketed())
        else:
            count, columns = words.take().whole("the number of rows"), self.columns(extra)
            current().limits.check("vertices", count)
            if is_transposed:
                count, columns = columns, count
            if words.accept("sparse"):
                rows = [self._sparse(columns) for _ in range(count)]
            else:
                matrix = read_rows(words, count, columns)
                if words.next.is_number:
                    matrix.finish(words, "an input type")
                rows = [row.entries for row in matrix.rows]
        if is_transposed:
            if len(set(map(len, rows))) > 1:
                raise words.last.error("the rows of this matrix differ in length")
            rows = [list(column) for column in zip(*rows, strict=True)]
        for row in rows:
            self._fit(len(row), extra)
        return rows

    def _bracketed(self) -> Entries:
        """Such as `[1, 0; 0 5]`."""
        words, entries = self.words, Entries()
        words.expect("[")
        while not words.accept("]"):
            if not words.accept(",", ";"):
                entries.append(words.take().value())
        return entries

    def _sparse(self, size: int) -> Entries:
        """Such as `1:1 3..5:-1;`."""
        words, entries = self.words, [fmpq(0)] * size
        while not words.accept(";"):
            columns = words.take()
            ends = [Word(end, columns.line).position(size, "column") for end in columns.text.split("..", 1)]
            words.expect(":")
            value = words.take().value()
            for position in range(ends[0], ends[-1] + 1):
                entries[position] = value
        return entries

    def _constraints(self, homogeneous: bool) -> None:
        """With `hom_constraints`, a constant term is the coefficient of the last coordinate."""
        words, size = self.words, self.columns(-homogeneous)
        count, is_symbolic = words.take().whole("the number of constraints"), words.accept("symbolic")
        for _ in range(count):
            left = self._sum(size) if is_symbolic else [*(words.take().value() for _ in range(size)), fmpq(0)]
            if (relation := words.take()).text not in _RELATIONS:
                raise relation.unexpected("a relation such as '<='")
            right = self._sum(size) if is_symbolic else [*[fmpq(0)] * size, words.take().value()]
            row = [b - a if relation.text[0] == "<" else a - b for a, b in zip(left, right, strict=True)]
            kind, modulus = {"=": "equations", "~": "congruences"}.get(relation.text, "inequalities"), Entries()
            if relation.text == "~":
                words.expect("(")
                modulus.append(words.take().value())
                words.expect(")")
            if relation.text in ("<", ">"):
                if homogeneous:
                    raise relation.error("'hom_constraints' allows no strict inequality")
                row[-1] -= 1
            if is_symbolic or words.next.text == ";":
                words.expect(";")
            if not homogeneous:
                is_homogeneous = row[-1] == 0 and relation.text not in ("<", ">")
                kind, row = (kind, row[:-1]) if is_homogeneous else (f"inhom_{kind}", row)
            self._add(relation, kind, [row + modulus])

    def _sum(self, size: int) -> Entries:
        """The coefficients and the constant of the likes of `1/3x[1] - x[2] + 5`."""
        words, first, parts = self.words, self.words.next, list[str]()
        while words.next.text not in (*_RELATIONS, "(", ";", ""):
            parts.append(words.take().text)
        text, start, entries = " ".join(parts), 0, [fmpq(0)] * (size + 1)
        while start < len(text) or not start:
            term = _TERM.match(text, start)
            if term is None or not (term[2] or term[3]) or (start and not term[1]):
                raise Word(text[start:].strip() or words.next.text, first.line).unexpected("a term such as '+ 2x[1]'")
            position = Word(term[3], first.line).position(size, "coordinate") if term[3] else size
            entries[position] += Word(term[1] + (term[2] or "1"), first.line).value()
            start = term.end()
        return entries
