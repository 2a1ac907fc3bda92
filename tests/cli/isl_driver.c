/* Obeys lines of tab-separated words: a call and its arguments in isl notation. It answers each with one line. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <isl/id.h>
#include <isl/options.h>
#include <isl/space.h>
#include <isl/val.h>

#include "qpgen_isl.h"

#define IS(word) (!strcmp(verb, word))
#define READ(type, text) (strcmp(text, "NULL") ? isl_##type##_read_from_str(ctx, text) : NULL)

static char *text_of(isl_pw_qpolynomial *f) {
    char *text = f ? isl_pw_qpolynomial_to_str(f) : NULL;
    isl_pw_qpolynomial_free(f);
    return text;
}

static char *union_text_of(isl_union_pw_qpolynomial *f) {
    char *text = f ? isl_union_pw_qpolynomial_to_str(f) : NULL;
    isl_union_pw_qpolynomial_free(f);
    return text;
}

/* Gives all parameters and both tuples one odd name, as Polly does. The count must be in that very space. */
static char *with_odd_ids(isl_map *map) {
    static char marks[20];
    isl_ctx *ctx = isl_map_get_ctx(map);
    isl_space *plain = isl_space_domain(isl_map_get_space(map)), *wanted, *found;
    isl_pw_qpolynomial *f;
    int same;
    for (int i = 0; i < isl_map_dim(map, isl_dim_param); i++)
        map = isl_map_set_dim_id(map, isl_dim_param, i, isl_id_alloc(ctx, "%a b]\n", marks + i));
    map = isl_map_set_tuple_id(map, isl_dim_in, isl_id_alloc(ctx, "%a b]\n", marks + 18));
    map = isl_map_set_tuple_id(map, isl_dim_out, isl_id_alloc(ctx, "%a b]\n", marks + 19));
    wanted = isl_space_domain(isl_map_get_space(map));
    found = isl_pw_qpolynomial_get_domain_space(f = isl_map_card(map));
    same = isl_space_is_equal(wanted, found) == isl_bool_true;
    isl_space_free(wanted), isl_space_free(found);
    f = isl_pw_qpolynomial_reset_domain_space(f, plain);
    return text_of(same ? f : isl_pw_qpolynomial_free(f));
}

/* Counts sets whose sizes no other caller asks for. Returns NULL if all are right. */
static void *count_many(void *first) {
    isl_ctx *ctx = isl_ctx_alloc();
    int wrong = 0;
    for (long n = (long)first; n < (long)first + 30; n++) {
        char text[80];
        isl_val *size;
        snprintf(text, sizeof text, "{ [i, j] : 0 <= j <= i < %ld }", n);
        size = isl_pw_qpolynomial_max(isl_set_card(isl_set_read_from_str(ctx, text)));
        wrong |= !size || isl_val_cmp_si(size, n * (n + 1) / 2);
        isl_val_free(size);
    }
    isl_ctx_free(ctx);
    return wrong ? first : NULL;
}

static char *in_threads(void) {
    pthread_t threads[2];
    void *outcomes[2];
    for (long i = 0; i < 2; i++) pthread_create(threads + i, NULL, count_many, (void *)(100 * i + 1));
    for (int i = 0; i < 2; i++) pthread_join(threads[i], outcomes + i);
    return strdup(outcomes[0] || outcomes[1] ? "wrong" : "right");
}

static char *on_both_sides_of_a_fork(void) {
    pid_t child = fork();
    int status, wrong = count_many((void *)(child ? 1L : 101L)) != NULL;
    if (!child) qpgen_stop(), _exit(wrong);
    waitpid(child, &status, 0);
    return strdup(wrong || status ? "wrong" : "right");
}

static char *obey(isl_ctx *ctx, const char *verb, const char *a, const char *b, const char *c) {
    if (IS("basic_set_card")) return text_of(isl_basic_set_card(READ(basic_set, a)));
    if (IS("basic_map_card")) return text_of(isl_basic_map_card(READ(basic_map, a)));
    if (IS("set_card")) return text_of(isl_set_card(READ(set, a)));
    if (IS("map_card")) return text_of(isl_map_card(READ(map, a)));
    if (IS("union_set_card")) return union_text_of(isl_union_set_card(READ(union_set, a)));
    if (IS("union_map_card")) return union_text_of(isl_union_map_card(READ(union_map, a)));
    if (IS("pw_qpolynomial_sum")) return text_of(isl_pw_qpolynomial_sum(READ(pw_qpolynomial, a)));
    if (IS("union_pw_qpolynomial_sum")) return union_text_of(isl_union_pw_qpolynomial_sum(READ(union_pw_qpolynomial, a)));
    if (IS("set_apply")) return text_of(isl_set_apply_pw_qpolynomial(READ(set, a), READ(pw_qpolynomial, b)));
    if (IS("map_apply")) return text_of(isl_map_apply_pw_qpolynomial(READ(map, a), READ(pw_qpolynomial, b)));
    if (IS("union_set_apply"))
        return union_text_of(isl_union_set_apply_union_pw_qpolynomial(READ(union_set, a), READ(union_pw_qpolynomial, b)));
    if (IS("union_map_apply"))
        return union_text_of(isl_union_map_apply_union_pw_qpolynomial(READ(union_map, a), READ(union_pw_qpolynomial, b)));
    if (IS("to_c")) return qpgen_set_to_c(READ(set, a), b);
    if (IS("to_llvm")) return qpgen_set_to_llvm(READ(set, a), b, c);
    if (IS("odd_ids")) return with_odd_ids(READ(map, a));
    if (IS("threads")) return in_threads();
    if (IS("fork")) return on_both_sides_of_a_fork();
    if (IS("timeout")) qpgen_set_timeout(atof(a));
    if (IS("stop")) qpgen_stop();
    if (IS("program")) qpgen_stop(), setenv("QPGEN", a, 1);
    if (IS("abort_on_error")) isl_options_set_on_error(ctx, ISL_ON_ERROR_ABORT);
    if (IS("ignore_children")) signal(SIGCHLD, SIG_IGN);
    return strdup("done");
}

int main(void) {
    static const char *kinds[] = {"none", "abort", "alloc", "unknown", "internal", "invalid", "quota", "unsupported"};
    isl_ctx *ctx = isl_ctx_alloc();
    char *line = NULL;
    size_t room = 0;
    signal(SIGPIPE, SIG_DFL);
    isl_options_set_on_error(ctx, ISL_ON_ERROR_CONTINUE);
    while (getline(&line, &room, stdin) > 0) {
        char *words[4], *answer;
        for (int i = 0; i < 4; i++) words[i] = strtok(i ? NULL : line, "\t\n");
        isl_ctx_reset_error(ctx);
        if (!(answer = obey(ctx, words[0], words[1], words[2], words[3]))) {
            const char *cause = isl_ctx_last_error_msg(ctx);
            snprintf(answer = malloc(1000), 1000, "NULL %s: %s", kinds[isl_ctx_last_error(ctx)], cause ? cause : "");
        }
        for (char *end; (end = strchr(answer, '\n'));) *end = '\t';
        puts(answer);
        fflush(stdout);
        free(answer);
    }
    free(line);
    isl_ctx_free(ctx);
    return 0;
}
