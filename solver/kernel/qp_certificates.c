/* Certificates of infeasibility (Banjac, Goulart, Stellato and Boyd), accepted only with a margin. */
#include "qp_steps.h"

/* An inexact certificate rules out only the points within some radius. That radius must be this many
 * times the current iterate's. */
#define RADIUS_MARGIN 1e5
#define SUSPICIOUS_MARGIN 10
#define CANCELLATION_MARGIN 1e-12
#define DIRECTION_TOLERANCE 1e-7
#define POLISHED_ESCAPE 1e-9 /* Newton steps find a sharper ray than ADMM can */

static int normalise(double *v, int length) {
    const double norm = qp_norm(v, length);
    if (!(norm > 0) || !isfinite(norm)) return 0;
    for (int i = 0; i < length; i++) v[i] /= norm;
    return 1;
}

/* Whether the matrix times a unit vector is as good as zero. A line that is small throughout, as scaling
 * can leave it, must not pass for one that cancels. */
static int vanishes(const qp_matrix *matrix, const double *product, double tolerance) {
    for (int line = 0; line < matrix->lines; line++) {
        double size = 0;
        for (int p = matrix->start[line]; p < matrix->start[line + 1]; p++) size += fabs(matrix->value[p]);
        if (!(fabs(product[line]) <= tolerance * qp_min(size, 1))) return 0;
    }
    return 1;
}

/* Keeps only what can grow for ever: the pull of a hard limit that exists. */
static void keep_unbounded_multipliers(const qp_workspace *ws, double *y) {
    const qp_problem *problem = ws->problem;
    for (int i = 0; i < problem->m; i++)
        if (!qp_is_hard(ws, i)) y[i] = 0;
    for (int i = 0; i < problem->cone_start[0]; i++)
        if (isinf(y[i] > 0 ? ws->upper[i] : ws->lower[i])) y[i] = 0;
    for (int c = 0; c < problem->cones; c++) {
        const int first = problem->cone_start[c], end = problem->cone_start[c + 1];
        for (int i = first; i < end; i++) y[i] = -y[i];
        qp_project_on_cone(y + first, end - first);
        for (int i = first; i < end; i++) y[i] = -y[i];
    }
}

QP_API int qp_proves_infeasible(qp_workspace *ws) {
    const qp_problem *problem = ws->problem;
    double *y = ws->y_change;
    if (ws->surely_feasible) return 0;
    keep_unbounded_multipliers(ws, y);
    if (!normalise(y, problem->m)) return 0;
    double support = 0, terms = 0;
    for (int i = 0; i < problem->m; i++) {
        if (y[i] == 0) continue;
        const double term = y[i] * (y[i] > 0 && i < problem->cone_start[0] ? ws->upper[i] : ws->lower[i]);
        support += term;
        terms += fabs(term);
    }
    if (!(-support > CANCELLATION_MARGIN * terms)) return 0;
    qp_multiply_transposed(problem, y, ws->variable_scratch);
    const double radius = ws->size + qp_sum_of_sizes(ws->x, problem->n);
    const double residual = qp_norm(ws->variable_scratch, problem->n), doubt = radius * residual;
    const double tolerance = qp_max(100 * ws->settings.eps_abs, DIRECTION_TOLERANCE);
    const int proven = -support > RADIUS_MARGIN * doubt && residual <= tolerance &&
                       (problem->dense || vanishes(&problem->sparse->A_columns, ws->variable_scratch, tolerance));
    if (!proven && !(ws->stops_on_suspicion && -support > SUSPICIOUS_MARGIN * doubt)) return 0;
    ws->unproven = !proven;
    return 1;
}

/* Multipliers that grow without end are a certificate themselves, and a steadier one than their changes. */
QP_API int qp_multipliers_prove_infeasible(qp_workspace *ws) {
    qp_copy(ws->y_change, ws->y, ws->problem->m);
    return qp_proves_infeasible(ws);
}

/* The steepest rise of the penalties along a ray with these row slopes, and how far it leaves the hard rows. */
static double penalty_slope(const qp_workspace *ws, double *slope, double *escape) {
    const qp_problem *problem = ws->problem;
    double sum = 0;
    *escape = 0;
    for (int i = 0; i < problem->cone_start[0]; i++) {
        if (isinf(slope[i] > 0 ? ws->upper[i] : ws->lower[i])) continue;
        if (qp_is_hard(ws, i) || ws->l2[i] > 0) *escape = qp_max(*escape, fabs(slope[i]));
        else sum += ws->l1[i] * fabs(slope[i]);
    }
    for (int c = 0; c < problem->cones; c++) {
        const int first = problem->cone_start[c], end = problem->cone_start[c + 1];
        const double height = slope[first];
        qp_project_on_cone(slope + first, end - first);
        *escape = qp_max(*escape, slope[first] - height);
    }
    return sum;
}

QP_API int qp_proves_unbounded(qp_workspace *ws) {
    const qp_problem *problem = ws->problem;
    double *ray = ws->x_change, escape;
    if (problem->dense || ws->cost_scale == 0 || !normalise(ray, problem->n)) return 0;
    double descent = -qp_dot(ws->q, ray, problem->n);
    if (!(descent > DIRECTION_TOLERANCE * qp_norm(ws->q, problem->n))) return 0;
    qp_multiply(problem, ray, ws->row_scratch);
    descent -= penalty_slope(ws, ws->row_scratch, &escape);
    qp_multiply_cost(problem, ray, ws->variable_scratch);
    const double bend = qp_norm(ws->variable_scratch, problem->n);
    const int polishes = ws->settings.polish && problem->sparse->polishable;
    return escape <= (polishes ? POLISHED_ESCAPE : DIRECTION_TOLERANCE) &&
           vanishes(&problem->sparse->P, ws->variable_scratch, DIRECTION_TOLERANCE) &&
           descent > RADIUS_MARGIN * (bend + escape * (1 + qp_sum_of_sizes(ws->y, problem->m)));
}
