/* A triangular nest, collapsed into one loop and split evenly across threads.
   Each thread unranks its first iteration once, and then steps like the plain nest. */
#include <inttypes.h>
#include <omp.h>
#include <stdio.h>

#include "triangle.h"

static int64_t work(int64_t i, int64_t j) { return (i * 31 + j * 17) % 1009; }

int main(void)
{
    const int64_t n = 3001, total = triangle_size(n);
    int64_t plain = 0, collapsed = 0, least = total, most = 0;
    int failed = 0;

    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++) plain += work(i, j);

#pragma omp parallel num_threads(4) reduction(+ : collapsed) reduction(min : least) reduction(max : most) \
    reduction(| : failed)
    {
        const int64_t thread = omp_get_thread_num(), threads = omp_get_num_threads();
        const int64_t first = total * thread / threads, last = total * (thread + 1) / threads;
        int64_t point[2] = {0, 0};
        failed = triangle_unrank(n, first, point);
        for (int64_t index = first, i = point[0], j = point[1]; index < last; index++) {
            collapsed += work(i, j);
            if (++j > i) i++, j = 0;
        }
        least = most = last - first;
    }

    printf("%" PRId64 " iterations, %" PRId64 " to %" PRId64 " for each thread\n", total, least, most);
    return failed || collapsed != plain || most - least > 1;
}
