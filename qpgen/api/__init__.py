"""The public functions. They read their arguments, and wrap records as results."""
