"""C loop nests in, the domain of each statement out. Neither the code nor a preprocessor is ever run."""
