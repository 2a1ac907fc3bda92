"""Signed decompositions."""

from qpgen.polyhedra.cones import unimodular


def test_the_worked_cone_decomposition():
    cones = unimodular(((1, 0), (1, 3)))
    assert sorted((cone.sign, sorted(cone.forms)) for cone in cones) in (
        [(-1, [(0, 1), (1, 3)]), (1, [(0, 1), (1, 0)])],
        [(-1, [(0, -1), (1, 0)]), (1, [(0, -1), (1, 3)])],
    )
