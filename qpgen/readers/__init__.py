"""Text, files and objects in; a `Domain` or a weight out."""
