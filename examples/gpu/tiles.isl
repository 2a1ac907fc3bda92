# The tiles, 128 rows by 64 columns, that hold part of the lower triangle of an n by n matrix.
[n] -> { [row, column] : exists q, k : 0 <= k <= q < n and row = floor(q/128) and column = floor(k/64) }
