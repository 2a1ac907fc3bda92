"""The bounds on a size times a quotient, against every point of a box."""

import itertools
import random

from qpgen.ir.graph import Graph, Op, interpret, ordered
from qpgen.ir.ranges import analyse, magnitudes


def random_product(rng):
    graph = Graph()
    n, size = graph.input(0), graph.sum([(1, graph.input(1))], rng.choice([0, 0, 2]))

    def line():
        return graph.sum([(rng.randint(-3, 3), n), (rng.randint(-1, 1), size)], rng.randint(-4, 4))

    def multiple():
        x, y = (graph.scale(rng.choice([1, 1, 1, -1, 2, 0]), size) for _ in "xy")
        return rng.choice([x, x, graph.pick(line(), x, y), line()])

    nodes = [graph.node(Op.QUOTIENT, (line(), multiple())) for _ in range(2)]
    for _ in range(rng.randint(0, 3)):
        x, y = rng.choices([*nodes, *nodes, n], k=2)
        nodes.append(rng.choice([graph.pick(line(), x, y), graph.sum([(rng.randint(-2, 2), x), (1, y)], 1)]))
    floor_sum = graph.node(Op.FLOOR_SUM, (nodes[-1], multiple(), line(), line()), rng.randrange(3))
    return rng.choice([*[graph.mul(multiple(), nodes[-1])] * 3, floor_sum])


def test_the_bounds_hold_everywhere():
    for seed in range(150):
        rng = random.Random(seed)
        root, box = random_product(rng), ((rng.choice([-9, 0, 5]), 9), (rng.choice([-4, 1, 3]), 7))
        (low, high), size = analyse(ordered([root]), box)[root], magnitudes(ordered([root]), box)[root]
        values = [interpret(root, point) for point in itertools.product(*(range(a, b + 1) for a, b in box))]
        assert max(low, -size) <= min(values) <= max(values) <= min(high, size), seed


def test_the_start_of_the_last_tile_is_near_the_end():
    graph = Graph()
    n, size = graph.input(0), graph.input(1)
    root = graph.mul(size, graph.node(Op.QUOTIENT, (n, size)))
    assert analyse(ordered([root]), ((0, 1000), (1, 1000)))[root] == (0, 2000)
