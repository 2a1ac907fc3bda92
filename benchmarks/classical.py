"""Classical polytopes, each as the rows (a, s, relation) of a·x + s·t >= 0, > 0 or = 0 for its t-fold dilation."""

from itertools import combinations, pairwise, permutations, product


def _row(size, coefficients, slope=0, relation=">="):
    return [coefficients.get(i, 0) for i in range(size)], slope, relation


def _orthant(size):
    return [_row(size, {i: 1}) for i in range(size)]


def _sums(size, lines, totals):
    equations = (_row(size, dict.fromkeys(line, 1), -total, "=") for line, total in zip(lines, totals, strict=True))
    return [*_orthant(size), *equations]


def _lines(height, width):
    return [range(i * width, (i + 1) * width) for i in range(height)] + [
        range(j, height * width, width) for j in range(width)
    ]


def cross_polytope(size):
    return [(list(signs), 1, ">=") for signs in product((1, -1), repeat=size)]


def order_polytope(size, relations):
    bounds = [*_orthant(size), *(_row(size, {i: -1}, 1) for i in range(size))]
    return [_row(size, {low: -1, high: 1}) for low, high in relations] + bounds


def plane_partitions(height, width):
    return order_polytope(height * width, [p for line in _lines(height, width) for p in pairwise(line)])


def tables(rows, columns):
    return _sums(len(rows) * len(columns), _lines(len(rows), len(columns)), [*rows, *columns])


def magic_squares(size):
    diagonals = [range(0, size * size, size + 1), range(size - 1, size * size - 1, size - 1)]
    return _sums(size * size, _lines(size, size) + diagonals, [1] * (2 * size + 2))


def stable_sets(size, edges):
    """The relaxation by edges."""
    return _orthant(size) + [_row(size, {i: -1, j: -1}, 1) for i, j in edges]


def metric(points):
    """The cut polytope, for up to four points."""
    edges = {pair: i for i, pair in enumerate(combinations(range(points), 2))}
    kinds = [((1, 1, -1), 0), ((1, -1, 1), 0), ((-1, 1, 1), 0), ((-1, -1, -1), 2)]
    triangles = ([edges[pair] for pair in combinations(triple, 2)] for triple in combinations(range(points), 3))
    return [_row(len(edges), dict(zip(sides, signs, strict=True)), s) for sides in triangles for signs, s in kinds]


def gelfand_tsetlin(top):
    cells = {cell: k for k, cell in enumerate((i, j) for i in range(1, len(top)) for j in range(len(top) - i))}
    rows = []
    for (i, j), k in cells.items():
        for above, sign in ((j, 1), (j + 1, -1)):
            own = {k: -sign} | ({cells[i - 1, above]: sign} if i > 1 else {})
            rows.append(_row(len(cells), own, sign * top[above] if i == 1 else 0))
    return rows


def hives(first, second, third):
    """Their number is the Littlewood-Richardson coefficient of `third` in the product of the other two."""
    n = len(third)
    border = {(i, 0): sum(first[:i]) for i in range(n + 1)} | {(0, j): sum(third[:j]) for j in range(n + 1)}
    border |= {(n - j, j): sum(first) + sum(second[:j]) for j in range(n + 1)}
    inner = {cell: k for k, cell in enumerate((i, j) for i in range(1, n) for j in range(1, n - i))}
    rhombi = [((1, 0), (0, 1), (0, 0), (1, 1)), ((1, 0), (1, 1), (0, 1), (2, 0)), ((0, 1), (1, 1), (1, 0), (0, 2))]
    rows = []
    for i, j, rhombus in product(range(n), range(n), rhombi):
        signs = {(i + a, j + b): sign for (a, b), sign in zip(rhombus, (1, 1, -1, -1), strict=True)}
        if all(cell in border or cell in inner for cell in signs):
            own = {inner[cell]: sign for cell, sign in signs.items() if cell in inner}
            rows.append(_row(len(inner), own, sum(sign * border.get(cell, 0) for cell, sign in signs.items())))
    return rows


def election(candidates, majorities, relation=">"):
    """Profiles of t voters in which the first of each pair beats the second."""
    orders = list(permutations(range(candidates)))
    wins = [([1 if o.index(a) < o.index(b) else -1 for o in orders], 0, relation) for a, b in majorities]
    return _sums(len(orders), [range(len(orders))], [1]) + wins


def partitions(parts):
    return [*_orthant(len(parts)), (list(parts), -1, "=")]


def text(rows):
    names = [f"x{i}" for i in range(len(rows[0][0]))]
    sums = (" + ".join(f"{a}*{x}" for a, x in zip([*row, s], [*names, "t"], strict=True) if a) for row, s, _ in rows)
    constraints = " and ".join(f"{form or 0} {row[2]} 0" for form, row in zip(sums, rows, strict=True))
    return f"[t] -> {{ [{', '.join(names)}] : {constraints} }}"


def normaliz_input(rows):
    size = len(rows[0][0])
    source = f"amb_space {size + 1}\ngrading\n{'0 ' * size}1\nNoGradingDenom\nHilbertSeries\n"
    for keyword, relations in (("inequalities", (">=", ">")), ("equations", ("=",)), ("excluded_faces", (">",))):
        lines = [" ".join(map(str, [*row, slope])) for row, slope, relation in rows if relation in relations]
        source += "\n".join([f"{keyword} {len(lines)}", *lines, ""]) if lines else ""
    return source


POLYTOPES = {
    "L1 ball, 7 dimensions": cross_polytope(7),
    "metric polytope, 5 points": metric(5),
    "4×4 magic squares": magic_squares(4),
    "partitions into parts up to 20": partitions(range(1, 21)),
    "4×5 plane partitions": plane_partitions(4, 5),
    "stable sets of an 11-cycle": stable_sets(11, [(i, (i + 1) % 11) for i in range(11)]),
    "Gelfand-Tsetlin patterns, 5 rows": gelfand_tsetlin([4, 3, 2, 1, 0]),
    "hives, 6 rows": hives([5, 4, 3, 2, 1, 0], [5, 4, 3, 2, 1, 0], [8, 7, 5, 5, 3, 2]),
    "3×6 tables": tables([5, 7, 9], [1, 2, 3, 4, 5, 6]),
    "5×5 doubly stochastic matrices": tables([1] * 5, [1] * 5),
    "Condorcet winner of 4 candidates": election(4, [(0, 1), (0, 2), (0, 3)]),
}
