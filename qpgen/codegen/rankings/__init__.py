"""The functions of a ranking that go beyond counting: points by rank, and successors."""
