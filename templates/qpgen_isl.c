/*
 * barvinok's calls for isl, answered by `qpgen serve`. Written by `qpgen c-interface`; qpgen_isl.h says how to use it.
 * Copyright (c) 2026 The qpgen authors. SPDX-License-Identifier: MIT
 *
 * Every call is a sum over the coordinates of one set. Where the set wraps a map, the map's domain is kept. The set
 * goes to a child process as text, with its dimensions named by position. Rows of numbers come back, from which the
 * result is built in the caller's own space. qpgen's manual has the protocol, under "Coming from barvinok".
 */
#if !defined(_POSIX_C_SOURCE) || _POSIX_C_SOURCE < 200809L
#undef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif

#include "qpgen_isl.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <isl/aff.h>
#include <isl/local_space.h>
#include <isl/options.h>
#include <isl/printer.h>
#include <isl/space.h>
#include <isl/val.h>

#ifdef __cplusplus
extern "C" char **environ;
#else
extern char **environ;
#endif

#define GREETING "qpgen protocol 1\n"
#define START_SECONDS 5.0 /* Python may take this long to start, however short the timeout */
#define GRACE_SECONDS 0.25 /* a server that reports its own timeout within this is kept, which saves a restart */

/* The parent also keeps the reading end of `requests`, so that writing to a dead server cannot raise SIGPIPE. */
struct server { struct server *next; pid_t pid; int requests[2], replies[2], is_busy; };
struct message { struct message *next; char text[512]; };
struct call { isl_ctx *ctx; double timeout, deadline; };

/* The lock guards these three, and is never held while a server works. There is a server for each call under way. */
static struct server *servers;
static struct message *messages;
static double timeout;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;

/* ---- The pool of servers ---- */

static void close_end(int *descriptor) {
    if (*descriptor >= 0) close(*descriptor);
    *descriptor = -1;
}

/* Called with the lock held. */
static void forget(struct server *server) {
    struct server **link = &servers;
    while (*link != server) link = &(*link)->next;
    *link = server->next;
    for (int i = 0; i < 2; i++) close_end(&server->requests[i]), close_end(&server->replies[i]);
    free(server);
}

static void take_mutex(void) { pthread_mutex_lock(&mutex); }
static void unlock(void) { pthread_mutex_unlock(&mutex); }

/* A forked process leaves its parent's servers alone, and must not keep their pipes open. */
static void after_fork(void) {
    while (servers) forget(servers);
    unlock();
}

static void set_up(void) {
    pthread_atfork(take_mutex, unlock, after_fork);
    atexit(qpgen_stop);
}

static void lock(void) {
    pthread_once(&once, set_up);
    take_mutex();
}

/* Kills the server and its own children. If the program has reaped it already, its number may be another's by now. */
static void stop(struct server *server) {
    siginfo_t info;
    if (server->pid > 0 && waitid(P_PID, (id_t)server->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0) {
        if (kill(-server->pid, SIGKILL) != 0) kill(server->pid, SIGKILL);
        while (waitpid(server->pid, NULL, 0) < 0 && errno == EINTR) continue;
    }
    lock();
    forget(server);
    unlock();
}

static struct server *take_idle(void) {
    struct server *server;
    lock();
    for (server = servers; server && server->is_busy; server = server->next) continue;
    if (server) server->is_busy = 1;
    unlock();
    return server;
}

/* Both ends close on exec, and neither is a standard stream, even if the program has closed those. */
static int open_pipe(int ends[2]) {
    int first[2], error = 0;
    if (pipe(first) != 0) return errno;
    for (int i = 0; i < 2; i++) {
        if ((ends[i] = fcntl(first[i], F_DUPFD_CLOEXEC, 3)) < 0) error = errno;
        close(first[i]);
    }
    return error;
}

/* Returns an errno. The server leads a process group, so that one signal ends all of it. */
static int spawn(struct server *server, const char *program) {
    char verb[] = "serve", *arguments[] = {(char *)program, verb, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none, reset;
    pid_t pid;
    int error;
    sigemptyset(&none), sigemptyset(&reset), sigaddset(&reset, SIGCHLD);
    if ((error = open_pipe(server->requests)) || (error = open_pipe(server->replies))) return error;
    if (fcntl(server->requests[1], F_SETFL, O_NONBLOCK) != 0) return errno;
    if ((error = posix_spawn_file_actions_init(&actions))) return error;
    if (!(error = posix_spawnattr_init(&attributes))) {
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
        posix_spawnattr_setsigmask(&attributes, &none);
        posix_spawnattr_setsigdefault(&attributes, &reset);
        if (!(error = posix_spawn_file_actions_adddup2(&actions, server->requests[0], STDIN_FILENO)) &&
            !(error = posix_spawn_file_actions_adddup2(&actions, server->replies[1], STDOUT_FILENO)) &&
            !(error = posix_spawnp(&pid, program, &actions, &attributes, arguments, environ)))
            server->pid = pid;
        posix_spawnattr_destroy(&attributes);
    }
    posix_spawn_file_actions_destroy(&actions);
    close_end(&server->replies[1]);
    return error;
}

/* ---- Requests and replies ---- */

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static struct call begin(isl_ctx *ctx) {
    struct call call = {ctx, 0, 0};
    lock();
    call.timeout = timeout;
    unlock();
    call.deadline = now() + call.timeout;
    return call;
}

/* isl keeps only a pointer to an error's text, so each distinct text is stored for good. */
static void fail(struct call *call, enum isl_error kind, const char *cause, const char *detail) {
    struct message *message, fresh;
    int reaction = isl_options_get_on_error(call->ctx);
    size_t length;
    snprintf(fresh.text, sizeof fresh.text, "qpgen: %.300s%.200s", cause, detail);
    if (fresh.text[length = strlen(fresh.text) - 1] == '\n') fresh.text[length] = 0;
    lock();
    for (message = messages; message && strcmp(message->text, fresh.text); message = message->next) continue;
    if (!message && (message = (struct message *)malloc(sizeof *message))) {
        *message = fresh;
        message->next = messages;
        messages = message;
    }
    unlock();
    if (reaction == ISL_ON_ERROR_ABORT) isl_options_set_on_error(call->ctx, ISL_ON_ERROR_WARN);
    isl_handle_error(call->ctx, kind, message ? message->text : "qpgen: out of memory", __FILE__, __LINE__);
    isl_options_set_on_error(call->ctx, reaction);
}

static int is_late(struct call *call, double deadline) {
    if (call->timeout <= 0 || now() < deadline) return 0;
    fail(call, isl_error_quota, "the timeout was hit; see qpgen_set_timeout", "");
    return 1;
}

/* Sends the request and reads "STATUS LENGTH\n" and that many bytes. After NULL the server is of no more use. */
static char *exchange(struct call *call, struct server *server, const char *request, double deadline) {
    size_t unsent = strlen(request), size = 0, room = 0, whole = 0;
    const char *cause = NULL;
    char *reply = NULL;
    while (!cause && !is_late(call, deadline)) {
        struct pollfd ends[2] = {{server->replies[0], POLLIN, 0}, {unsent ? server->requests[1] : -1, POLLOUT, 0}};
        double left = call->timeout > 0 ? deadline - now() : 1000;
        unsigned long length;
        ssize_t moved;
        char *larger, end;
        if (poll(ends, 2, left < 0 ? 0 : left < 1000 ? (int)(1000 * left) + 1 : 1000000) < 0) {
            if (errno != EINTR && errno != EAGAIN) cause = "cannot wait for the server";
            continue;
        }
        if (ends[1].revents && (moved = write(ends[1].fd, request, unsent)) > 0)
            request += moved, unsent -= (size_t)moved;
        else if (ends[1].revents && errno != EINTR && errno != EAGAIN) cause = "cannot write to the server";
        if (!ends[0].revents) continue;
        if (size + 1 >= room) {
            if (!(larger = (char *)realloc(reply, room = 2 * room + 4096))) { cause = "out of memory"; continue; }
            reply = larger;
        }
        if ((moved = read(ends[0].fd, reply + size, room - size - 1)) <= 0) {
            if (moved == 0 || errno != EINTR) cause = "the server died without a reply";
            continue;
        }
        reply[size += (size_t)moved] = 0;
        if (!whole && sscanf(reply, "%*12[a-z]%*1[ ]%9lu%c", &length, &end) == 2 && end == '\n')
            whole = strcspn(reply, "\n") + 1 + length;
        if (size == whole && !unsent) return reply;
        if (whole ? size >= whole : size > 23 || memchr(reply, '\n', size)) cause = "the server's reply is malformed";
    }
    if (cause) fail(call, isl_error_unknown, cause, "");
    free(reply);
    return NULL;
}

/* A new server that has said its greeting. The time that this takes is not charged to the call. */
static struct server *start(struct call *call) {
    const char *named = getenv("QPGEN"), *program = named && *named ? named : "qpgen";
    struct server *server = (struct server *)malloc(sizeof *server), fresh = {NULL, 0, {-1, -1}, {-1, -1}, 1};
    char *greeting = NULL, cause[300];
    double started = now(), allowed = call->timeout > START_SECONDS ? call->timeout : START_SECONDS;
    int error = ENOMEM;
    if (server) {
        lock();
        *server = fresh;
        server->next = servers;
        servers = server;
        error = spawn(server, program);
        unlock();
    }
    if (error) {
        snprintf(cause, sizeof cause, "cannot start '%.200s' (install qpgen, or set QPGEN to its path): ", program);
        fail(call, isl_error_unknown, cause, strerror(error));
    } else {
        greeting = exchange(call, server, "", started + allowed);
    }
    call->deadline += now() - started;
    error = !greeting || strcmp(strchr(greeting, '\n') + 1, GREETING);
    if (error && greeting) fail(call, isl_error_unknown, "the server speaks another protocol; rerun c-interface", "");
    if (error && server) stop(server);
    free(greeting);
    return error ? NULL : server;
}

/* The body of the reply to "VERB timeout=SECONDS REST". The printer holds the rest, and is freed. */
static char *ask(struct call *call, const char *verb, isl_printer *printer) {
    char *rest = printer ? isl_printer_get_str(printer) : NULL, *request, *reply = NULL, *body, option[40] = "";
    struct server *server = NULL;
    isl_printer_free(printer);
    if (!rest) return NULL;
    if (!(request = (char *)malloc(strlen(rest) + 2 * sizeof option))) fail(call, isl_error_alloc, "out of memory", "");
    if (request && !is_late(call, call->deadline) && ((server = take_idle()) || (server = start(call)))) {
        double left = call->deadline - now();
        long long us = left > 0 ? (long long)(1e6 * left) + 1 : 0; /* %f would follow the locale */
        if (call->timeout > 0) snprintf(option, sizeof option, " timeout=%lld.%06lld", us / 1000000, us % 1000000);
        snprintf(request, strlen(rest) + 2 * sizeof option, "%s%s %s\n", verb, option, rest);
        if (!(reply = exchange(call, server, request, call->deadline + GRACE_SECONDS))) stop(server);
    }
    free(request), free(rest);
    if (!reply) return NULL;
    lock();
    server->is_busy = 0;
    unlock();
    body = strchr(reply, '\n') + 1;
    if (!strncmp(reply, "ok ", 3)) return (char *)memmove(reply, body, strlen(body) + 1);
    if (!strncmp(reply, "failed ", 7)) fail(call, isl_error_unknown, body, "");
    else if (strncmp(reply, "limit ", 6)) fail(call, isl_error_invalid, body, "");
    else if (!is_late(call, call->deadline)) fail(call, isl_error_quota, body, "");
    free(reply);
    return NULL;
}

/* ---- From rows to a quasi-polynomial ---- */

/* `forms` has the parameters, the domain's coordinates and the floors so far. `next` is the rest of the row. */
struct rows { isl_ctx *ctx; isl_space *domain; isl_aff_list *forms; char *next; int is_malformed; };

/* The next word of the row, which must be an integer of at most this many characters, and at least `least`. */
static const char *digits(struct rows *rows, size_t longest, long least) {
    char *word = rows->next, *first = word + (*word == '-'), *end = first + strspn(first, "0123456789");
    if (end == first || (*end && *end != ' ') || (size_t)(end - word) > longest || (least >= 0 && atol(word) < least)) {
        rows->is_malformed = 1;
        rows->next += strlen(rows->next);
        return "1";
    }
    rows->next = end + (*end == ' ');
    *end = 0;
    return word;
}

static isl_val *number(struct rows *rows, long least) {
    const char *word = digits(rows, (size_t)-1, least);
    return strlen(word) < 10 ? isl_val_int_from_si(rows->ctx, atol(word)) : isl_val_read_from_str(rows->ctx, word);
}

static isl_aff *variable(struct rows *rows) {
    int position = atoi(digits(rows, 9, 0));
    if (rows->forms && position >= isl_aff_list_n_aff(rows->forms)) rows->is_malformed = 1;
    return rows->is_malformed ? NULL : isl_aff_list_get_aff(rows->forms, position);
}

static isl_aff *zero(struct rows *rows) {
    return isl_aff_zero_on_domain(isl_local_space_from_space(isl_space_copy(rows->domain)));
}

/* A constant, and then pairs of a variable and its coefficient. */
static isl_aff *form(struct rows *rows) {
    isl_aff *sum = isl_aff_add_constant_val(zero(rows), number(rows, -1));
    while (*rows->next) {
        isl_aff *x = variable(rows);
        sum = isl_aff_add(sum, isl_aff_scale_val(x, number(rows, -1)));
    }
    return sum;
}

/* A numerator, a denominator, and then pairs of a variable and its exponent. */
static isl_qpolynomial *term(struct rows *rows) {
    isl_val *top = number(rows, -1), *factor = isl_val_div(top, number(rows, 1));
    isl_qpolynomial *product = isl_qpolynomial_val_on_domain(isl_space_copy(rows->domain), factor);
    while (*rows->next) {
        isl_qpolynomial *x = isl_qpolynomial_from_aff(variable(rows));
        product = isl_qpolynomial_mul(product, isl_qpolynomial_pow(x, (unsigned)atoi(digits(rows, 6, 0))));
    }
    return product;
}

/*
 * Frees the domain and the text. Each of isl's additions rewrites both operands in their joint floors, so terms are
 * added by halves: `sums` holds one partial sum for each 1 in the binary digits of `terms`.
 */
static isl_pw_qpolynomial *from_rows(struct call *call, isl_space *domain, char *text) {
    struct rows rows = {call->ctx, domain, isl_aff_list_alloc(call->ctx, 8), NULL, 0};
    isl_basic_set *where = isl_basic_set_universe(isl_space_copy(domain));
    isl_pw_qpolynomial *function = NULL;
    isl_qpolynomial *sums[65];
    int params = isl_space_dim(domain, isl_dim_param), size = params + isl_space_dim(domain, isl_dim_set), depth = 0;
    unsigned long terms = 0;
    char *word = text, *end;
    if (text) function = isl_pw_qpolynomial_from_qpolynomial(isl_qpolynomial_zero_on_domain(isl_space_copy(domain)));
    for (int i = 0; i < size; i++) {
        isl_local_space *space = isl_local_space_from_space(isl_space_copy(domain));
        rows.forms = isl_aff_list_add(rows.forms, i < params ? isl_aff_var_on_domain(space, isl_dim_param, (unsigned)i)
                                                : isl_aff_var_on_domain(space, isl_dim_set, (unsigned)(i - params)));
    }
    for (; function && !rows.is_malformed && (end = strchr(word, '\n')); word = end + 1) {

        *end = 0;
        if (*(rows.next = word + strcspn(word, " "))) *rows.next++ = 0;
        if (depth && !strcmp(word, "end")) {
            for (; depth > 1; depth--) sums[depth - 2] = isl_qpolynomial_add(sums[depth - 2], sums[depth - 1]);
            function = isl_pw_qpolynomial_add_disjoint(
                function, isl_pw_qpolynomial_alloc(isl_set_from_basic_set(where), sums[0]));
            where = isl_basic_set_universe(isl_space_copy(domain));
            depth = 0, terms = 0;
        } else if (!strcmp(word, "floor")) {
            isl_val *divisor = number(&rows, 1);
            rows.forms = isl_aff_list_add(rows.forms, isl_aff_floor(isl_aff_scale_down_val(form(&rows), divisor)));
        } else if (!strcmp(word, "ge")) {
            where = isl_basic_set_intersect(where, isl_aff_ge_basic_set(form(&rows), zero(&rows)));
        } else if (!strcmp(word, "eq")) {
            where = isl_basic_set_intersect(where, isl_aff_zero_basic_set(form(&rows)));
        } else if (!strcmp(word, "term") || !strcmp(word, "infty") || !strcmp(word, "nan")) {
            sums[depth++] = *word == 't' ? term(&rows)
                          : *word == 'i' ? isl_qpolynomial_infty_on_domain(isl_space_copy(domain))
                                         : isl_qpolynomial_nan_on_domain(isl_space_copy(domain));
            for (unsigned long carry = ++terms; carry % 2 == 0; carry /= 2, depth--)
                sums[depth - 2] = isl_qpolynomial_add(sums[depth - 2], sums[depth - 1]);
        } else {
            rows.is_malformed = 1;
        }
        if (is_late(call, call->deadline + GRACE_SECONDS)) function = isl_pw_qpolynomial_free(function);
    }
    if (rows.is_malformed || (function && (*word || depth))) {
        fail(call, isl_error_unknown, "the server's reply is malformed", "");
        function = isl_pw_qpolynomial_free(function);
    }
    while (depth) isl_qpolynomial_free(sums[--depth]);
    isl_basic_set_free(where), isl_aff_list_free(rows.forms), isl_space_free(domain), free(text);
    return function;
}

/* ---- Counts and sums in one space. As in isl, NULL in gives NULL out, and objects are taken unless said. ---- */

static isl_space *result_domain(isl_space *space, int is_map) {
    return is_map ? isl_space_domain(isl_space_unwrap(space)) : isl_space_params(space);
}

/* [p0, ...] -> { [[kept] -> [summed]] }, for `size` coordinates in all. The domain is kept. */
static isl_space *plain_space(isl_space *domain, int size) {
    int params = isl_space_dim(domain, isl_dim_param), kept = isl_space_dim(domain, isl_dim_set);
    isl_space *space;
    char name[16];
    if (!domain || size < 0) return NULL;
    space = isl_space_alloc(isl_space_get_ctx(domain), (unsigned)params, (unsigned)kept, (unsigned)(size - kept));
    for (int i = 0; i < params; i++) {
        snprintf(name, sizeof name, "p%d", i);
        space = isl_space_set_dim_name(space, isl_dim_param, (unsigned)i, name);
    }
    return isl_space_wrap(space);
}

/* Prints the set as a map from the kept coordinates, under plain names. The domain is kept. */
static isl_printer *print_plainly(isl_printer *printer, isl_set *points, isl_space *domain) {
    isl_space *plain = plain_space(domain, isl_set_dim(points, isl_dim_set));
    isl_map *map = isl_set_unwrap(isl_set_reset_space(points, plain));
    printer = map ? isl_printer_print_map(printer, map) : isl_printer_free(printer);
    isl_map_free(map);
    return printer;
}

static isl_pw_qpolynomial *counted(struct call *call, isl_set *points, int is_map) {
    isl_space *domain = result_domain(isl_set_get_space(points), is_map);
    return from_rows(call, domain, ask(call, "count", print_plainly(isl_printer_to_str(call->ctx), points, domain)));
}

static isl_pw_qpolynomial *summed(struct call *call, isl_pw_qpolynomial *function, int is_map) {
    isl_space *domain = result_domain(isl_pw_qpolynomial_get_domain_space(function), is_map);
    isl_space *plain = plain_space(domain, isl_pw_qpolynomial_dim(function, isl_dim_in));
    isl_printer *printer = isl_printer_print_str(isl_printer_to_str(call->ctx), "keep=");
    printer = isl_printer_print_str(isl_printer_print_int(printer, isl_space_dim(domain, isl_dim_set)), " ");
    function = isl_pw_qpolynomial_reset_domain_space(function, plain);
    printer = function ? isl_printer_print_pw_qpolynomial(printer, function) : isl_printer_free(printer);
    isl_pw_qpolynomial_free(function);
    return from_rows(call, domain, ask(call, "sum", printer));
}

static isl_pw_qpolynomial *summed_over_domain(struct call *call, isl_pw_qpolynomial *function) {
    isl_space *space = isl_pw_qpolynomial_get_domain_space(function);
    int has_domain = isl_space_is_params(space) != isl_bool_true, is_map = isl_space_is_wrapping(space) > 0;
    isl_space_free(space);
    if (has_domain) return summed(call, function, is_map);
    fail(call, isl_error_invalid, "the function has no domain to sum over", "");
    return isl_pw_qpolynomial_free(function);
}

/* Keeps both arguments. If either is NULL, so that the outcome is too, they are said to match. */
static int is_weight_for(isl_set *points, int is_map, isl_pw_qpolynomial *weight) {
    isl_space *space = isl_set_get_space(points), *domain = isl_pw_qpolynomial_get_domain_space(weight);
    int matches;
    if (is_map) space = isl_space_range(isl_space_unwrap(space));
    matches = isl_space_has_equal_tuples(space, domain) != isl_bool_false;
    isl_space_free(space), isl_space_free(domain);
    return matches;
}

static isl_pw_qpolynomial *zero_on(isl_space *domain) {
    return isl_pw_qpolynomial_from_qpolynomial(isl_qpolynomial_zero_on_domain(domain));
}

struct restriction { isl_set *points; isl_pw_qpolynomial *total; };

static isl_stat add_restricted(isl_set *where, isl_qpolynomial *value, void *user) {
    struct restriction *so_far = (struct restriction *)user;
    where = isl_set_intersect(where, isl_set_copy(so_far->points));
    so_far->total = isl_pw_qpolynomial_add_disjoint(so_far->total, isl_pw_qpolynomial_alloc(where, value));
    return so_far->total ? isl_stat_ok : isl_stat_error;
}

/* isl's own intersections put a set's equalities into the values, and then mix up floors inside floors. */
static isl_pw_qpolynomial *restricted(isl_pw_qpolynomial *weight, isl_set *points) {
    struct restriction so_far = {points, zero_on(isl_set_get_space(points))};
    if (isl_pw_qpolynomial_foreach_piece(weight, add_restricted, &so_far) != isl_stat_ok)
        so_far.total = isl_pw_qpolynomial_free(so_far.total);
    isl_pw_qpolynomial_free(weight), isl_set_free(points);
    return so_far.total;
}

static isl_pw_qpolynomial *applied(struct call *call, isl_set *points, int is_map, isl_pw_qpolynomial *weight) {
    int kept = isl_set_dim(points, isl_dim_set) - isl_pw_qpolynomial_dim(weight, isl_dim_in);
    isl_space *aligned;
    if (!points || !weight || !is_weight_for(points, is_map, weight)) {
        const char *wanted = is_map ? "the map's range" : "the set";
        if (points && weight) fail(call, isl_error_invalid, "the function's domain must have the tuple of ", wanted);
        isl_set_free(points);
        return isl_pw_qpolynomial_free(weight);
    }
    aligned = isl_space_align_params(isl_pw_qpolynomial_get_domain_space(weight), isl_set_get_space(points));
    weight = isl_pw_qpolynomial_add_disjoint(weight, zero_on(aligned));
    points = isl_set_align_params(points, isl_pw_qpolynomial_get_space(weight));
    weight = isl_pw_qpolynomial_insert_dims(weight, isl_dim_in, 0, (unsigned)kept);
    weight = isl_pw_qpolynomial_reset_domain_space(weight, isl_set_get_space(points));
    return summed(call, restricted(weight, points), is_map);
}

static isl_pw_qpolynomial *card(isl_set *points, int is_map) {
    struct call call = begin(isl_set_get_ctx(points));
    return points ? counted(&call, points, is_map) : NULL;
}

static isl_pw_qpolynomial *apply(isl_set *points, int is_map, isl_pw_qpolynomial *weight) {
    struct call call = begin(isl_set_get_ctx(points));
    return applied(&call, points, is_map, weight);
}

/* ---- Unions ---- */

static isl_union_pw_qpolynomial *plus(isl_union_pw_qpolynomial *total, isl_pw_qpolynomial *part) {
    return isl_union_pw_qpolynomial_add(total, isl_union_pw_qpolynomial_from_pw_qpolynomial(part));
}

static isl_union_pw_qpolynomial *union_card(isl_union_set *points, int is_map) {
    struct call call = begin(isl_union_set_get_ctx(points));
    isl_set_list *sets = points ? isl_union_set_get_set_list(points) : NULL;
    isl_union_pw_qpolynomial *total = sets ? isl_union_pw_qpolynomial_zero(isl_union_set_get_space(points)) : NULL;
    for (int i = 0; total && i < isl_set_list_n_set(sets); i++)
        total = plus(total, counted(&call, isl_set_list_get_set(sets, i), is_map));
    isl_set_list_free(sets), isl_union_set_free(points);
    return total;
}

static isl_union_pw_qpolynomial *union_apply(isl_union_set *points, int is_map, isl_union_pw_qpolynomial *weights) {
    struct call call = begin(isl_union_set_get_ctx(points));
    isl_set_list *sets = points ? isl_union_set_get_set_list(points) : NULL;
    isl_pw_qpolynomial_list *parts = weights ? isl_union_pw_qpolynomial_get_pw_qpolynomial_list(weights) : NULL;
    isl_union_pw_qpolynomial *total = NULL;
    if (sets && parts) {
        total = isl_union_pw_qpolynomial_zero(isl_union_pw_qpolynomial_get_space(weights));
        total = isl_union_pw_qpolynomial_align_params(total, isl_union_set_get_space(points));
    }
    for (int i = 0; total && i < isl_set_list_n_set(sets); i++) {
        for (int j = 0; total && j < isl_pw_qpolynomial_list_n_pw_qpolynomial(parts); j++) {
            isl_set *set = isl_set_list_get_set(sets, i);
            isl_pw_qpolynomial *weight = isl_pw_qpolynomial_list_get_pw_qpolynomial(parts, j);
            if (!is_weight_for(set, is_map, weight)) isl_set_free(set), isl_pw_qpolynomial_free(weight);
            else total = plus(total, applied(&call, set, is_map, weight));
        }
    }
    isl_set_list_free(sets), isl_union_set_free(points);
    isl_pw_qpolynomial_list_free(parts), isl_union_pw_qpolynomial_free(weights);
    return total;
}

/* ---- Counters as text ---- */

/* Prints "key=value ". A space or a line break in the value would let it pass for more of the request. */
static isl_printer *print_option(struct call *call, isl_printer *printer, const char *key, const char *value) {
    const char *end = value;
    while (end && *end > ' ' && *end <= '~') end++;
    if (end != value && !*end)
        return isl_printer_print_str(isl_printer_print_str(isl_printer_print_str(printer, key), value), " ");
    if (printer) fail(call, isl_error_invalid, "expected one word of ASCII for ", key);
    return isl_printer_free(printer);
}

static char *emitted(isl_set *set, const char *backend, const char *name, const char *triple) {
    struct call call = begin(isl_set_get_ctx(set));
    isl_space *domain;
    isl_printer *printer;
    if (!set) return NULL;
    printer = print_option(&call, isl_printer_to_str(call.ctx), "backend=", backend);
    printer = print_option(&call, printer, "name=", name);
    if (triple) printer = print_option(&call, printer, "triple=", triple);
    domain = result_domain(isl_set_get_space(set), 0);
    printer = print_plainly(printer, set, domain);
    isl_space_free(domain);
    return ask(&call, "emit", printer);
}

/* ---- What the headers declare ---- */

isl_pw_qpolynomial *isl_basic_set_card(isl_basic_set *bset) { return isl_set_card(isl_set_from_basic_set(bset)); }
isl_pw_qpolynomial *isl_basic_map_card(isl_basic_map *bmap) { return isl_map_card(isl_map_from_basic_map(bmap)); }
isl_pw_qpolynomial *isl_set_card(isl_set *set) { return card(set, 0); }
isl_pw_qpolynomial *isl_map_card(isl_map *map) { return card(isl_map_wrap(map), 1); }
isl_union_pw_qpolynomial *isl_union_set_card(isl_union_set *uset) { return union_card(uset, 0); }
isl_union_pw_qpolynomial *isl_union_map_card(isl_union_map *umap) { return union_card(isl_union_map_wrap(umap), 1); }

isl_pw_qpolynomial *isl_pw_qpolynomial_sum(isl_pw_qpolynomial *pwqp) {
    struct call call = begin(isl_pw_qpolynomial_get_ctx(pwqp));
    return pwqp ? summed_over_domain(&call, pwqp) : NULL;
}

isl_union_pw_qpolynomial *isl_union_pw_qpolynomial_sum(isl_union_pw_qpolynomial *upwqp) {
    struct call call = begin(isl_union_pw_qpolynomial_get_ctx(upwqp));
    isl_pw_qpolynomial_list *parts = upwqp ? isl_union_pw_qpolynomial_get_pw_qpolynomial_list(upwqp) : NULL;
    isl_union_pw_qpolynomial *total = NULL;
    if (parts) total = isl_union_pw_qpolynomial_zero(isl_union_pw_qpolynomial_get_space(upwqp));
    for (int i = 0; total && i < isl_pw_qpolynomial_list_n_pw_qpolynomial(parts); i++)
        total = plus(total, summed_over_domain(&call, isl_pw_qpolynomial_list_get_pw_qpolynomial(parts, i)));
    isl_pw_qpolynomial_list_free(parts), isl_union_pw_qpolynomial_free(upwqp);
    return total;
}

isl_pw_qpolynomial *isl_set_apply_pw_qpolynomial(isl_set *set, isl_pw_qpolynomial *pwqp) { return apply(set, 0, pwqp); }

isl_pw_qpolynomial *isl_map_apply_pw_qpolynomial(isl_map *map, isl_pw_qpolynomial *pwqp) {
    return apply(isl_map_wrap(map), 1, pwqp);
}

isl_union_pw_qpolynomial *isl_union_set_apply_union_pw_qpolynomial(isl_union_set *uset, isl_union_pw_qpolynomial *f) {
    return union_apply(uset, 0, f);
}

isl_union_pw_qpolynomial *isl_union_map_apply_union_pw_qpolynomial(isl_union_map *umap, isl_union_pw_qpolynomial *f) {
    return union_apply(isl_union_map_wrap(umap), 1, f);
}

char *qpgen_set_to_c(isl_set *set, const char *name) { return emitted(set, "c", name, NULL); }

char *qpgen_set_to_llvm(isl_set *set, const char *name, const char *triple) {
    return emitted(set, "llvm", name, triple);
}

void qpgen_set_timeout(double seconds) {
    lock();
    timeout = seconds > 0 && seconds < 1e9 ? seconds : 0;
    unlock();
}

void qpgen_stop(void) {
    struct server *server;
    while ((server = take_idle())) stop(server);
}
