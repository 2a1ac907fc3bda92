[n, m] -> { [w] -> [i, j] : 0 <= i < n and 0 <= j < m and 2i + j = w }
