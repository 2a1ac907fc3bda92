/*
 * The counting calls that barvinok adds to isl, answered by qpgen. Written by `qpgen c-interface`.
 * Copyright (c) 2026 The qpgen authors. SPDX-License-Identifier: MIT
 *
 * Results are in the arguments' own spaces. On failure a call frees its arguments, records an isl error with the
 * cause, and returns NULL. qpgen_isl.h adds a timeout.
 */
#ifndef QPGEN_BARVINOK_ISL_H
#define QPGEN_BARVINOK_ISL_H

#include <isl/map.h>
#include <isl/polynomial.h>
#include <isl/set.h>
#include <isl/union_map.h>
#include <isl/union_set.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The number of points of a set, or of the image of each point under a map. It is infty where they have no end. */
__isl_give isl_pw_qpolynomial *isl_basic_set_card(__isl_take isl_basic_set *bset);
__isl_give isl_pw_qpolynomial *isl_basic_map_card(__isl_take isl_basic_map *bmap);
__isl_give isl_pw_qpolynomial *isl_set_card(__isl_take isl_set *set);
__isl_give isl_pw_qpolynomial *isl_map_card(__isl_take isl_map *map);
__isl_give isl_union_pw_qpolynomial *isl_union_set_card(__isl_take isl_union_set *uset);
__isl_give isl_union_pw_qpolynomial *isl_union_map_card(__isl_take isl_union_map *umap);

/* The sum over the domain; or, if that wraps a map, over the map's range. It is NaN where the terms have no end. */
__isl_give isl_pw_qpolynomial *isl_pw_qpolynomial_sum(__isl_take isl_pw_qpolynomial *pwqp);
__isl_give isl_union_pw_qpolynomial *isl_union_pw_qpolynomial_sum(__isl_take isl_union_pw_qpolynomial *upwqp);

/* The sum of a function over a set, or over the image of each point under a map. */
__isl_give isl_pw_qpolynomial *isl_set_apply_pw_qpolynomial(
    __isl_take isl_set *set, __isl_take isl_pw_qpolynomial *pwqp);
__isl_give isl_pw_qpolynomial *isl_map_apply_pw_qpolynomial(
    __isl_take isl_map *map, __isl_take isl_pw_qpolynomial *pwqp);
__isl_give isl_union_pw_qpolynomial *isl_union_set_apply_union_pw_qpolynomial(
    __isl_take isl_union_set *uset, __isl_take isl_union_pw_qpolynomial *upwqp);
__isl_give isl_union_pw_qpolynomial *isl_union_map_apply_union_pw_qpolynomial(
    __isl_take isl_union_map *umap, __isl_take isl_union_pw_qpolynomial *upwqp);

#ifdef __cplusplus
}
#endif

#endif
