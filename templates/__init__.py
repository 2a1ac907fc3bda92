"""Jinja2 templates that lay out emitted files. The build maps this folder to `qpgen.templates`."""
