/* A triangular nest, collapsed into one loop and shared among threads in equal chunks.
   A chunk unranks its first iteration, and reaches the others by the successor function. */
#include <inttypes.h>
#include <stdio.h>

#include "triangle.h"

enum { CHUNK = 4096 };

static int64_t work(int64_t i, int64_t j) { return (i * 31 + j * 17) % 1009; }

int main(void)
{
    const int64_t n = 3001, total = triangle_size(n);
    int64_t plain = 0, collapsed = 0;
    int failed = 0;

    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++) plain += work(i, j);

#pragma omp parallel for schedule(static) reduction(+ : collapsed) reduction(| : failed)
    for (int64_t first = 0; first < total; first += CHUNK) {
        const int64_t last = first + CHUNK < total ? first + CHUNK : total;
        int64_t point[2] = {0, 0};
        for (int64_t index = first; index < last; index++) {
            failed |= index == first ? triangle_unrank(n, index, point) : triangle_next(n, point);
            collapsed += work(point[0], point[1]);
        }
    }

    printf("%" PRId64 " iterations in chunks of %d\n", total, CHUNK);
    return failed || collapsed != plain;
}
