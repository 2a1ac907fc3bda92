"""A Python predicate in, the set where it holds out. It is called on symbolic integers, once for each way through it.

`lambda q, k: k < 4 or q - k < 9` asks for the truth of `k < 4`. The first call is told True, and returns that
condition. The second is told False, and returns `q - k < 9`. The set is k < 4, together with k >= 4 and q - k < 9.
"""
