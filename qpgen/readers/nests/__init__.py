"""What loop nests have in common, in any language: symbolic integers, variables, control flow, and their domains.

A reader walks the code once. It holds the value of each variable as a form in the counters and the parameters, and the
condition under which the present place is reached. In

    for i in range(n):        # 0 <= i < n
        w = min(i, 4)         # w is (i <= 4 ? i : 4)
        if i % 2: continue    # from here on, also i mod 2 = 0
        for j in range(w):    # also 0 <= j and j < i and j < 4
            s += 1

the last condition is the statement's domain. What cannot be followed is kept as an error in place of a value, and is
raised only for the statements that depend on it.
"""
