"""The expression graph and its passes. It is handed chambers, and never derives them."""
