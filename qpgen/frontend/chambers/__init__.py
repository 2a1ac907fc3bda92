"""From a formula to disjoint chambers, and the proofs of equality that merge them."""
