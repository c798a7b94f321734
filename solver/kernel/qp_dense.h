/* The dense form: P = I, q = 0, boxes only, and A rotated so that A' diag(rho_weight) A is diagonal.
 * An ADMM step is then two products, at any rho. */
#ifndef QP_DENSE_H
#define QP_DENSE_H

#include "qp_common.h"

typedef struct {
    const double *rows;     /* A: m lines of QP_PAD(n), each of length one or zero */
    const double *columns;  /* A': n lines of QP_PAD(m) */
    const double *gram;     /* A A': m lines of QP_PAD(m) */
    const double *spectrum; /* the diagonal of A' diag(rho_weight) A */
} qp_dense;

/* A matrix R with R'R the inverse of gram[row, row] + diag(compliance). Keeping the inverse makes every
 * use a product, which vectorises where a triangular solve does not. */
typedef struct {
    int count, stride;
    int *row;
    double *compliance;
    double *inverse;
    int *block_length; /* the used length of each four rows of R */
    int pristine;      /* leading rows that are exactly as appending alone would leave them */
    double *gathered, *correction, *remainder; /* scratch: two by position, one by variable */
} qp_gram_factor;

typedef struct {
    qp_gram_factor factor;
    /* By position in the factor: */
    double *multiplier, *least, *most, *target, *response, *residual;
    /* Soft rows whose multiplier rests at +-l1: */
    int saturated_count;
    int *saturated_row;
    double *saturated_multiplier;
    double *watch_lower, *watch_upper; /* by row: the values at which its multiplier should move */
    double *x, *values;                /* the point that the multipliers give, and A times it */
    int careful;                       /* work through x, because the Gram matrix alone rounds too much */
    double tolerance;
} qp_active_set;

/* out = R'R vector, and returns |R vector|^2. `vector` is zero beyond `count`. */
QP_API double qp_gram_solve(const qp_gram_factor *factor, const double *vector, double *out);

/* Writes `row` as response' (the factor's rows) + a remainder, and returns the pivot that it would add:
 * the remainder's squared length, compliances included. Zero means dependent. */
QP_API double qp_gram_express(qp_gram_factor *factor, const qp_problem *problem, int row, double compliance,
                              double *response);
QP_API void qp_gram_append(qp_gram_factor *factor, int row, double compliance, const double *response, double pivot);

/* Moves the last row into `position`. `column` gets that column of the inverse as it was before. */
QP_API void qp_gram_remove(qp_gram_factor *factor, int position, double *column);

/* Keeps the first `count` rows, which must be pristine. */
QP_API void qp_gram_truncate(qp_gram_factor *factor, int count);

/* A smaller pivot is too uncertain to take from a guess. */
#define QP_SAFE_PIVOT 1e-9

#endif
