/* A compiler's questions about a triangular loop nest. It is written for barvinok, and names nothing of qpgen's. */
#include <stdio.h>
#include <stdlib.h>

#include <barvinok/isl.h>
#include <isl/point.h>
#include <isl/val.h>

/* Prints a count and frees it. Returns its value for n = 20. */
static long report(const char *what, isl_pw_qpolynomial *count) {
    if (!count) exit(1); /* isl has printed the cause */
    char *text = isl_pw_qpolynomial_to_str(count);
    printf("%s: %s\n", what, text);
    free(text);
    isl_val *n = isl_val_int_from_si(isl_pw_qpolynomial_get_ctx(count), 20);
    isl_point *point = isl_point_zero(isl_pw_qpolynomial_get_domain_space(count));
    isl_val *value = isl_pw_qpolynomial_eval(count, isl_point_set_coordinate_val(point, isl_dim_param, 0, n));
    long number = isl_val_get_num_si(value);
    isl_val_free(value);
    return number;
}

int main(void) {
    isl_ctx *ctx = isl_ctx_alloc();
    isl_set *nest = isl_set_read_from_str(ctx, "[n] -> { S[i, j] : 0 <= j <= i < n }");
    isl_map *line = isl_map_read_from_str(ctx, "{ S[i, j] -> A[i, floor((j + 1)/4)] }");
    isl_pw_qpolynomial *cost = isl_pw_qpolynomial_read_from_str(ctx, "[n] -> { S[i, j] -> 2 * j + 1 }");

    long runs = report("runs", isl_set_card(isl_set_copy(nest)));
    long work = report("operations", isl_set_apply_pw_qpolynomial(isl_set_copy(nest), cost));
    long lines = report("cache lines", isl_set_card(isl_set_apply(nest, line)));
    printf("For n = 20, S runs %ld times, does %ld operations and touches %ld cache lines.\n", runs, work, lines);
    isl_ctx_free(ctx);
    return runs != 210 || work != 2870;
}
