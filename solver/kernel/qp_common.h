/* Names that every kernel header needs. */
#ifndef QP_COMMON_H
#define QP_COMMON_H

/* A build that includes every source file in one unit defines this as static. */
#ifndef QP_API
#define QP_API
#endif

#define QP_PAD(length) (((length) + 3) & ~3)

typedef struct qp_problem qp_problem;
typedef struct qp_workspace qp_workspace;
typedef struct qp_arena qp_arena;

/* Compressed sparse lines: rows or columns, as each use states. */
typedef struct {
    int lines;
    const int *start, *index;
    const double *value;
} qp_matrix;

#endif
