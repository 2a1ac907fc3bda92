"""Every pass and every backend agrees with the reference interpreter."""

import random

import numpy as np
import pytest
from flint import fmpq

import qpgen
from qpgen.backends.feeding import feed
from qpgen.backends.registry import backend_named
from qpgen.codegen.counters import Counter
from qpgen.codegen.language.module import Module
from qpgen.ir.division import reciprocal
from qpgen.ir.graph import Graph, Op, interpret, ordered
from qpgen.ir.lowering import Lowering
from qpgen.ir.pipeline import Graphs
from qpgen.ir.ranges import INT64, analyse
from qpgen.ir.rewriting import specialised


def random_graph(rng, tables):
    """A rational graph that uses every operation."""
    graph = Graph()
    nodes = [graph.input(0), graph.input(1)]

    def affine():
        return graph.sum([(rng.randint(-9, 9), rng.choice(nodes[:4])) for _ in range(2)], rng.randint(-50, 50))

    for divisor in (rng.choice([2, 3, 16, 1000]), rng.choice([7, 12, 2**40, 2**35 + 1])):
        nodes.append(graph.floor(affine(), divisor))
    nodes.append(graph.node(Op.FRACT, (affine(),), rng.choice([4, 6])))
    index = graph.scale(5, graph.node(Op.FRACT, (affine(),), 5))
    entries = tuple(rng.randint(-(10 ** rng.choice([2, 12])), 99) for _ in range(5))
    looked_up = graph.node(Op.TABLE, (index,), entries)
    for position, entry in enumerate(() if tables else entries):
        value = graph.constant(entry)
        looked_up = graph.pick(graph.sum([(1, index)], -position), value, looked_up) if position else value
    nodes.append(looked_up)
    nodes.append(graph.node(Op.QUOTIENT, (affine(), affine())))
    for _ in range(3):
        test = graph.all([affine(), graph.node(Op.BELOW, (affine(),))][: rng.randint(1, 2)])
        product = graph.mul(affine(), rng.choice(nodes))
        total = graph.sum([(fmpq(rng.randint(1, 5), rng.randint(1, 6)), product), (1, nodes[-1])])
        nodes.append(graph.pick(test, total, rng.choice([graph.constant(0), nodes[4], nodes[-1]])))
    return nodes[-1]


def inputs(rng, count):
    return [
        tuple(rng.randint(-(2**bits), 2**bits - 1) for _ in "ab") for bits in rng.choices([3, 9, 14, 30, 63], k=count)
    ]


@pytest.mark.parametrize("seed", range(40))
def test_lowering_ranges_and_pruning(seed):
    rng = random.Random(seed)
    root, lowering = random_graph(rng, tables=True), Lowering(Graph())
    denominator = int(lowering.scaled(root).scale.q)
    lowered = lowering.numerator(root, denominator)
    assert not {Op.FRACT, Op.BELOW} & {node.op for node in ordered([lowered])}
    for point in inputs(rng, 20):
        box = tuple((x - rng.randint(0, 20), x + rng.randint(0, 20)) for x in point)
        value = interpret(lowered, point)
        assert (
            value == denominator * interpret(root, point) == interpret(specialised(lowering.graph, lowered, box), point)
        )
        for node, (low, high) in analyse(ordered([lowered]), box).items():
            assert low <= interpret(node, point) <= high


@pytest.mark.parametrize(
    ("backend", "seed"), [("numba", 0), *(("c", s) for s in range(1, 5)), *(("llvm", s) for s in range(5, 30))]
)
def test_backends_agree_with_the_interpreter(backend, seed):
    lowering = Lowering(Graph())
    fast, compact = (random_graph(random.Random(seed), tables) for tables in (True, False))
    denominator = int(lowering.scaled(fast).scale.q)
    fast, compact = (lowering.numerator(root, denominator) for root in (fast, compact))
    declared = ((-600, 600), (0, 20000)) if seed % 2 else (INT64, INT64)
    loader = backend_named(backend).loader()
    module = Module("f", loader.target._replace(budget=3000))
    counter = Counter(module, "f", ("a", "b"), Graphs(lowering.graph, fast, compact, compact, compact, None, declared))
    counter.add_batch()
    library = loader.load(module)
    scalar, batch = library.scalar("f_checked"), library.address("f_batch")
    for point in inputs(random.Random(seed), 200):
        value, out = interpret(fast, point), np.empty(20, np.int64)
        fits = INT64[0] <= value <= INT64[1]
        assert scalar(point) == (value if fits else None), point
        assert feed(batch, [np.full(20, x) for x in point], out, (20,), 1) == (not fits)
        assert out.tolist() == [value if fits else 0] * 20


def test_reciprocals():
    for divisor in (3, 7, 10, 24, 641, 3200):
        for largest in (0, 1, 100, 5000, 2**17):
            if found := reciprocal(divisor, largest, 32):
                y = np.arange(largest + 1, dtype=np.uint32)
                assert ((y >> found.before) * found.factor >> found.after == y // divisor).all()
            assert found or largest > 5000


def test_the_dump_shows_both_graphs():
    text = qpgen.count("[n] -> { [i] : 0 <= 3i <= n }").to_ir()
    assert "floor(n, 3)" in text
    assert f"in [{INT64[0] // 3}, {INT64[1] // 3}]" in text
