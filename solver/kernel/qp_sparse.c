#include "qp_steps.h"

QP_API void qp_sparse_multiply(const qp_matrix *matrix, const double *vector, double *out) {
    for (int line = 0; line < matrix->lines; line++) {
        double sum = 0;
        for (int p = matrix->start[line]; p < matrix->start[line + 1]; p++) sum += matrix->value[p] * vector[matrix->index[p]];
        out[line] = sum;
    }
}
