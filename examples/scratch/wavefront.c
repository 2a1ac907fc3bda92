/* Sweeps an n by m grid in skewed wavefronts 2i + j = w, gathering each one in a scratch buffer.
   widest(n, m) is the exact size of the largest, so the buffer is allocated once and has no slack. */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "widest.h"

/* Returns how many slots the sweep never used, or -1 if it failed. */
static int64_t sweep(int64_t n, int64_t m) {
  int64_t size, most = 0, total = 0;
  if (widest_checked(n, m, &size)) return -1;
  int64_t *scratch = calloc((size_t)size, sizeof *scratch);
  if (!scratch) return -1;

  for (int64_t w = 0; w < 2 * n + m; w++) {
    int64_t used = 0;
    for (int64_t i = 0; i < n; i++) {
      int64_t j = w - 2 * i;
      if (0 <= j && j < m) scratch[used++] = i * m + j;
    }
    for (int64_t k = 0; k < used; k++) total += scratch[k];
    if (used > most) most = used;
  }
  free(scratch);
  return total == n * m * (n * m - 1) / 2 ? size - most : -1;
}

int main(void) {
  for (int64_t n = 1; n <= 40; n++)
    for (int64_t m = 1; m <= 40; m++)
      if (sweep(n, m) != 0) return 1;
  printf("a 1000 by 301 grid needs %" PRId64 " slots; %" PRId64 " unused\n", widest(1000, 301), sweep(1000, 301));
  return 0;
}
