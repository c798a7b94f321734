/* Boxes, soft boxes and second-order cones. */
#include "qp_steps.h"

static double tail_length(const double *s, int length) {
    double sum = 0;
    for (int i = 1; i < length; i++) sum += s[i] * s[i];
    return sqrt(sum);
}

QP_API void qp_project_on_cone(double *s, int length) {
    const double tail = tail_length(s, length);
    if (tail <= s[0]) return;
    const double height = qp_max(0.5 * (s[0] + tail), 0);
    const double shrink = height > 0 ? height / tail : 0;
    s[0] = height;
    for (int i = 1; i < length; i++) s[i] *= shrink;
}

static void project_on_boxes(qp_workspace *ws, const double *v) {
    const int m = ws->problem->m;
    const double *lower = ws->lower, *upper = ws->upper;
    double *z = ws->z;
    QP_EACH_LANE(i, m) qp_store(z + i, qp_smaller(qp_larger(qp_load(v + i), qp_load(lower + i)), qp_load(upper + i)));
    if (!ws->l1) return;
    QP_EACH_LANE(i, m) {
        const qp_lanes rho = qp_load(ws->rho + i), l1 = qp_load(ws->l1 + i), inside = qp_load(z + i);
        const qp_lanes force = rho * (qp_load(v + i) - inside);
        const qp_lanes unresisted = force - qp_smaller(qp_larger(force, -l1), l1);
        qp_store(z + i, inside + unresisted / (rho + qp_load(ws->l2 + i)));
    }
}

static void project_on_cones(qp_workspace *ws, const double *v) {
    const qp_problem *problem = ws->problem;
    for (int c = 0; c < problem->cones; c++) {
        const int first = problem->cone_start[c], end = problem->cone_start[c + 1];
        for (int i = first; i < end; i++) ws->z[i] = v[i] - ws->lower[i];
        qp_project_on_cone(ws->z + first, end - first);
        const double give = qp_is_hard(ws, first) ? 0 : ws->rho[first] / (ws->rho[first] + ws->l2[first]);
        for (int i = first; i < end; i++) {
            const double outside = (v[i] - ws->lower[i]) - ws->z[i];
            ws->z[i] = v[i] - (1 - give) * outside;
        }
    }
}

QP_API void qp_project(qp_workspace *ws, const double *v) {
    project_on_boxes(ws, v);
    project_on_cones(ws, v);
    QP_EACH_LANE(i, ws->problem->m) qp_store(ws->y + i, qp_load(ws->rho + i) * (qp_load(v + i) - qp_load(ws->z + i)));
}

QP_API void qp_violations(const qp_workspace *ws, const double *values, double *violation) {
    const qp_problem *problem = ws->problem;
    QP_EACH_LANE(i, problem->m) {
        const qp_lanes value = qp_load(values + i);
        const qp_lanes outside = qp_larger(qp_load(ws->lower + i) - value, value - qp_load(ws->upper + i));
        qp_store(violation + i, qp_larger(outside, qp_spread(0)));
    }
    for (int c = 0; c < problem->cones; c++) {
        const int first = problem->cone_start[c], end = problem->cone_start[c + 1];
        for (int i = first; i < end; i++) violation[i] = values[i] - ws->lower[i];
        violation[first] = qp_max(tail_length(violation + first, end - first) - violation[first], 0);
        for (int i = first + 1; i < end; i++) violation[i] = 0;
    }
}

QP_API double qp_penalty(qp_workspace *ws, const double *values) {
    if (!ws->l1) return 0;
    double *violation = ws->row_scratch, sum = 0;
    qp_violations(ws, values, violation);
    for (int i = 0; i < ws->problem->m; i++)
        if (violation[i] > 0 && !qp_is_hard(ws, i)) sum += violation[i] * (ws->l1[i] + 0.5 * ws->l2[i] * violation[i]);
    return sum;
}
