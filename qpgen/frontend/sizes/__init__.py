"""Sums over sets with symbolic sizes: a parameter as a variable's coefficient, divisor or modulus.

`summing` is the way in. It splits at minima and maxima (`choices`) and into independent groups (`products`), rewrites
each as affine cases (`reduction`, with the moves of `cases` and `bases`), and shortens what the engine returns
(`tidying`). All of them ask `knowledge` what the conditions imply, and `refusals` explains a refusal.
"""
