/* A tetrahedral array a[i][j][k] with k <= j <= i, stored without gaps. The rank of a point is its offset. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tetrahedron.h"

static int64_t entry(int64_t i, int64_t j, int64_t k) { return 1000000 * i + 1000 * j + k; }

int main(void)
{
    const int64_t n = 120, size = tetrahedron_size(n);
    int64_t *a = malloc((size_t)size * sizeof *a), next = 0, wrong = 0;
    if (!a) return 2;

#pragma omp parallel for schedule(dynamic)
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            for (int64_t k = 0; k <= j; k++) a[tetrahedron_rank(n, i, j, k)] = entry(i, j, k);

    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            for (int64_t k = 0; k <= j; k++) wrong += a[next++] != entry(i, j, k);

    printf("%" PRId64 " elements in place of %" PRId64 ", %" PRId64 " misplaced\n", size, n * n * n, wrong);
    free(a);
    return wrong || next != size;
}
