/* Safeguarded type-II Anderson acceleration of ADMM's fixed point v = z + y / rho. */
#include "methods/steps.h"

#define DEPTH QP_ANDERSON_DEPTH
#define ANDERSON_DAMPING 1e-10
/* Where the map only drifts, as on an infeasible problem, the fit asks for a leap without end. */
#define LONGEST_LEAP 1e4
/* A fit of this many changes that explains less than this share of the step has met a drift. */
#define DRIFT_HISTORY 3
#define DRIFT_SHARE 0.05

QP_API void *qp_anderson_init(int m, qp_arena *arena) {
    qp_anderson laid_out = {0}, *anderson = &laid_out;
    const size_t line = (size_t)QP_PAD(m);
    anderson->last_point = qp_take_reals(arena, line);
    anderson->last_step = qp_take_reals(arena, line);
    anderson->point_changes = qp_take_reals(arena, DEPTH * line);
    anderson->step_changes = qp_take_reals(arena, DEPTH * line);
    return qp_keep(arena, anderson, sizeof *anderson);
}

QP_API void qp_anderson_restart(qp_anderson *anderson) {
    anderson->count = -1;
    anderson->newest = -1;
    anderson->lent_for = 0;
    anderson->on_trial = 0;
}

/* Solves (products + damping) mix = right-hand side, in place, by symmetric elimination. */
static int fit(const qp_anderson *anderson, double *mix) {
    const int count = anderson->count;
    double upper[DEPTH][DEPTH], pivot_inverse[DEPTH];
    memcpy(upper, anderson->products, sizeof upper);
    for (int i = 0; i < count; i++) {
        const double pivot = upper[i][i] + ANDERSON_DAMPING * (anderson->products[i][i] + anderson->last_size);
        if (!(pivot > 0)) return 0;
        pivot_inverse[i] = 1 / pivot;
        for (int j = i + 1; j < count; j++) {
            const double ratio = upper[i][j] * pivot_inverse[i];
            mix[j] -= ratio * mix[i];
            qp_add_scaled(upper[j], -ratio, upper[i], DEPTH);
        }
    }
    for (int i = count - 1; i >= 0; i--) {
        for (int j = i + 1; j < count; j++) mix[i] -= upper[i][j] * mix[j];
        mix[i] *= pivot_inverse[i];
    }
    return 1;
}

static double step_size_squared(const qp_workspace *ws) {
    qp_lanes sum = qp_spread(0);
    QP_EACH_LANE(i, ws->problem->m) {
        const qp_lanes step = qp_load(ws->v_next + i) - qp_load(ws->v + i);
        sum += qp_load(ws->rho_weight + i) * step * step;
    }
    return qp_lane_sum(sum);
}

/* Records this iteration, and leaves in `mix` the products of its step with the remembered changes. */
static void remember_step(qp_workspace *ws, double *mix) {
    qp_anderson *anderson = qp_acceleration(ws);
    const int m = ws->problem->m, first = anderson->count < 0;
    const size_t line = (size_t)QP_PAD(m);
    const int slot = first ? 0 : (anderson->newest + 1) % DEPTH;
    double *point_change = anderson->point_changes + (size_t)slot * line;
    double *step_change = anderson->step_changes + (size_t)slot * line;
    QP_EACH_LANE(i, m) {
        const qp_lanes point = qp_load(ws->v_next + i), step = point - qp_load(ws->v + i);
        const qp_lanes change = step - qp_load(anderson->last_step + i);
        qp_store(point_change + i, point - qp_load(anderson->last_point + i));
        qp_store(step_change + i, change);
        qp_store(anderson->last_point + i, point);
        qp_store(anderson->last_step + i, step);
    }
    if (anderson->count < DEPTH) anderson->count++;
    if (first) return;
    anderson->newest = slot;
    for (int j = 0; j < anderson->count; j++) {
        const double *other = anderson->step_changes + (size_t)j * line;
        qp_lanes with_change = qp_spread(0), with_step = qp_spread(0);
        QP_EACH_LANE(i, m) {
            const qp_lanes term = qp_load(ws->rho_weight + i) * qp_load(other + i);
            with_change += term * qp_load(step_change + i);
            with_step += term * qp_load(anderson->last_step + i);
        }
        anderson->products[slot][j] = anderson->products[j][slot] = qp_lane_sum(with_change);
        mix[j] = qp_lane_sum(with_step);
    }
}

/* The drift is the part of the step that the fit leaves over. */
static int skip_drift(qp_workspace *ws, const double *products, const double *mix) {
    qp_anderson *anderson = qp_acceleration(ws);
    const int m = ws->problem->m;
    if (!ws->form.skip_drift || anderson->count < DRIFT_HISTORY) return 0;
    double explained = 0;
    for (int j = 0; j < anderson->count; j++) explained += products[j] * mix[j];
    if (!(explained < DRIFT_SHARE * anderson->last_size)) return 0;
    const qp_combination fitted = {anderson->step_changes, QP_PAD(m), NULL, mix, anderson->count, -1, 1};
    qp_copy(ws->row_scratch, anderson->last_step, m);
    qp_combine(ws->row_scratch, m, &fitted);
    if (!ws->form.skip_drift(ws, ws->row_scratch)) return 0;
    qp_anderson_restart(anderson);
    return 1;
}

QP_API int qp_anderson_extrapolate(qp_workspace *ws) {
    qp_anderson *anderson = qp_acceleration(ws);
    const int m = ws->problem->m;
    const double size = step_size_squared(ws);
    if (anderson->on_trial && !(size <= anderson->last_size)) {
        qp_copy(ws->v_next, anderson->last_point, m);
        qp_anderson_restart(anderson);
        return 1;
    }
    double products[DEPTH] = {0}, mix[DEPTH];
    remember_step(ws, products);
    memcpy(mix, products, sizeof mix);
    anderson->last_size = size;
    anderson->on_trial = 0;
    if (anderson->count < 1 || !fit(anderson, mix)) return 0;
    if (skip_drift(ws, products, mix)) return 1;
    const qp_combination leap = {anderson->point_changes, QP_PAD(m), NULL, mix, anderson->count, -1, 0};
    qp_combine(ws->row_scratch, m, &leap);
    if (!(qp_norm(ws->row_scratch, m) <= LONGEST_LEAP * qp_norm(anderson->last_step, m))) return 0;
    qp_add_scaled(ws->v_next, 1, ws->row_scratch, m);
    anderson->on_trial = 1;
    return 1;
}
