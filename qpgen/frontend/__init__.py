"""Derivation: from a domain to a formula, and from a formula to its chambers."""
