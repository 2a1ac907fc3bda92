"""Sums over sets with symbolic sizes: a parameter as a variable's coefficient, divisor or modulus.

`summing` is the way in. It splits at minima and maxima (`choices`) and into independent groups (`products`), rewrites
each as affine cases (`reduction`, with the moves of `cases` and `bases`), and shortens what the engine returns
(`shortening`). Where unrelated sizes meet, `planes` and `lines` sum a polygon outright. All of them ask `premises` what
the conditions imply, which it learns from `probes` and a `tableau`, and `refusals` explains a refusal.
"""
