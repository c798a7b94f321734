/* Tseng's alternating minimisation algorithm: gradient ascent on the multipliers. It needs a strongly convex cost. */
#include "methods/gradient.h"

/* Of the safe step. Anything under 2 converges, and the rest is a margin for the estimate of that step. */
#define AMA_STEP_SHARE 1.6

QP_API qp_status qp_ama_start(qp_workspace *ws, qp_gradient *method, double share_of_safe_step) {
    if (!qp_gradient_start(ws, method, QP_BY_MINIMISING)) return QP_TIME_LIMIT;
    const double largest = share_of_safe_step / method->norms[QP_ROW_NORM];
    qp_gradient_set_steps(ws, method, ws->settings.rho > 0 ? qp_min(ws->settings.rho, largest) : largest, 1);
    return QP_UNFINISHED;
}

/* x minimises the cost plus y'Ax. */
static qp_status minimise_lagrangian(qp_workspace *ws, const qp_gradient *method, const double *y) {
    const int m = ws->problem->m;
    double *pull = ws->row_scratch;
    QP_EACH_LANE(i, m) qp_store(pull + i, -qp_load(y + i));
    if (ws->form.has_unit_cost) {
        qp_multiply(ws, QP_A_TRANSPOSED, pull, ws->x);
        qp_multiply(ws, QP_A, ws->x, ws->Ax);
        return QP_UNFINISHED;
    }
    for (int i = 0; i < m; i++)
        if (qp_is_held(method, i)) pull[i] += method->stiffness[i] * ws->lower[i];
    return qp_minimise_on_equalities(ws, method, 1, pull);
}

QP_API qp_status qp_ama_step(qp_workspace *ws, const qp_gradient *method, const double *from) {
    if (qp_checkpoint(&ws->clock, ws->form.iteration_work)) return QP_TIME_LIMIT;
    const qp_status status = minimise_lagrangian(ws, method, from);
    if (status != QP_UNFINISHED) return status;
    QP_EACH_LANE(i, ws->problem->m) qp_store(ws->v + i, qp_load(ws->Ax + i) + qp_load(ws->rho_inverse + i) * qp_load(from + i));
    qp_project(ws, ws->v);
    return QP_UNFINISHED;
}

QP_API qp_status qp_ama_run(qp_workspace *ws) {
    qp_gradient method;
    qp_status status = qp_ama_start(ws, &method, AMA_STEP_SHARE);
    while (status == QP_UNFINISHED && (status = qp_ama_step(ws, &method, ws->y)) == QP_UNFINISHED)
        if (qp_gradient_ends(ws, &method, &status)) break;
    return status;
}
