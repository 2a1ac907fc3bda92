"""Sums over sets whose constraints are affine: from convex `pieces`, through `solving`, to one of the `routes`."""
