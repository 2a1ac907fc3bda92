/*
 * Counting for programs that use isl. Written by `qpgen c-interface`; build qpgen_isl.c and link with -lisl -pthread.
 * Copyright (c) 2026 The qpgen authors. SPDX-License-Identifier: MIT
 *
 * The work is done by a child process, `qpgen serve`. The environment variable QPGEN names the program; the default is
 * qpgen on the path. Each thread needs its own isl_ctx, as isl demands.
 *
 * A failed call returns NULL, and isl_ctx_last_error_msg has the cause. isl_ctx_last_error is isl_error_quota for a
 * timeout or a limit, isl_error_invalid for bad input, and else isl_error_unknown. The next call starts afresh. These
 * errors only warn, even under ISL_ON_ERROR_ABORT.
 */
#ifndef QPGEN_ISL_H
#define QPGEN_ISL_H

#include "barvinok/isl.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Give up each later call, in any thread, after this long. 0, the default, waits for ever. */
void qpgen_set_timeout(double seconds);

/*
 * A C header or an LLVM module whose function `name` counts the points of the set. It takes an int64_t for each of the
 * set's parameters, in their order. A NULL triple means this machine. Release the text with free.
 */
__isl_give char *qpgen_set_to_c(__isl_take isl_set *set, const char *name);
__isl_give char *qpgen_set_to_llvm(__isl_take isl_set *set, const char *name, const char *triple);

/* End the child processes that no call is using. This also happens at exit. A later call starts another. */
void qpgen_stop(void);

#ifdef __cplusplus
}
#endif

#endif
