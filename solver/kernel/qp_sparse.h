/* The sparse form: any P and A, through the quasi-definite KKT matrix. */
#ifndef QP_SPARSE_H
#define QP_SPARSE_H

#include "qp_common.h"

typedef struct {
    qp_matrix P;         /* both triangles */
    qp_matrix A_rows;    /* A by rows */
    qp_matrix A_columns; /* A by columns */
} qp_sparse;

typedef struct {
    int factorisations;
} qp_sparse_work;

#endif
