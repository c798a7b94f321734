/* Gives a problem to its method. */
#include "conic/cones.h"
#include "methods/methods.h"

QP_API void qp_homogeneous_init(qp_conic_workspace *conic, qp_arena *arena) { (void)conic, (void)arena; }
QP_API int qp_needs_homogeneous(const qp_conic_workspace *conic) { return conic->only_second_order < 0; }

QP_API qp_status qp_conic_solve(qp_conic_workspace *conic) {
    qp_forget_projections(conic);
    return qp_solve(&conic->ws);
}
