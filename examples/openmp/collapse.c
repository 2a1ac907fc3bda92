/* A triangular nest, shared among threads four ways. With TRIANGLE_FOR, each thread takes an equal stretch of ranks:
   it finds its first point with one square root, and from there runs plain inner loops. */
#include <omp.h>
#include <stdio.h>

#include "triangle.h"

enum { N = 8000, ROUNDS = 5 };
static int32_t x[N];

static inline int64_t work(int64_t i, int64_t j) { return (x[i] ^ x[j]) & 1023; }

static int64_t by_ranks(int64_t n)
{
    const int64_t size = triangle_size(n);
    int64_t total = 0;
#pragma omp parallel reduction(+ : total)
    {
        const int64_t me = omp_get_thread_num(), threads = omp_get_num_threads();
        TRIANGLE_FOR(n, size * me / threads, size * (me + 1) / threads, i, j) total += work(i, j);
    }
    return total;
}

#define WITH_OPENMP(name, directive)                              \
    static int64_t name(int64_t n)                                \
    {                                                             \
        int64_t total = 0;                                        \
        _Pragma(directive) for (int64_t i = 0; i < n; i++)        \
            for (int64_t j = 0; j <= i; j++) total += work(i, j); \
        return total;                                             \
    }
WITH_OPENMP(by_static, "omp parallel for schedule(static) reduction(+ : total)")
WITH_OPENMP(by_dynamic, "omp parallel for schedule(dynamic) reduction(+ : total)")
WITH_OPENMP(by_collapse, "omp parallel for collapse(2) reduction(+ : total)")

int main(void)
{
    const struct { const char *name; int64_t (*run)(int64_t); } ways[] = {
        {"TRIANGLE_FOR", by_ranks}, {"schedule(static)", by_static},
        {"schedule(dynamic)", by_dynamic}, {"collapse(2)", by_collapse},
    };
    int64_t expected = 0;
    for (int i = 0; i < N; i++) x[i] = i * 7919 % 10007;
    for (int i = 0; i < N; i++)
        for (int j = 0; j <= i; j++) expected += work(i, j);

    for (int way = 0; way < 4; way++) {
        double best = 1e9;
        for (int round = 0; round < ROUNDS; round++) {
            const double start = omp_get_wtime();
            if (ways[way].run(N) != expected) return 1;
            const double seconds = omp_get_wtime() - start;
            best = seconds < best ? seconds : best;
        }
        printf("%-18s %6.2f ms on %d threads\n", ways[way].name, 1e3 * best, omp_get_max_threads());
    }
    return 0;
}
