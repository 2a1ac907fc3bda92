"""Straight-line ways to an integer value, from narrow words to pairs, and the batches that choose among them."""
