"""The ways to derive the formula of one polytope, and the choice among them."""
