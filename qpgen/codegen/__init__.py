"""From integer and rational graphs to the typed statements that backends print."""
