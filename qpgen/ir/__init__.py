"""The intermediate representations: an expression graph, and the typed statements that backends print."""
