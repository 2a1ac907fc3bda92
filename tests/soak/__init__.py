"""The soak test: random problems, random operations on them, and every way out, against brute force.

`problems` draws a result with its truth, `operations` transforms both, and `outputs` compares them. A seed decides all
of it. A feature joins in through the list `KINDS`, `QUICK` or `SLOW` of a module `problems_*` or `outputs_*`.
`python -m pytest tests/soak` is the short run, and `python tests/soak --minutes 10` a long one.
"""
