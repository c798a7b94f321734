#include "tick_limits.h"

#include "core/vector.h"

#define NO_LIMIT 1e20

typedef struct {
    double min, max;
} limit_range;

QP_API tick_bounds tick_take_bounds(qp_arena *arena, int rows, int planned_inputs) {
    tick_bounds bounds;
    bounds.lower = qp_take_reals(arena, (size_t)rows);
    bounds.upper = qp_take_reals(arena, (size_t)rows);
    bounds.rate_min = qp_take_reals(arena, (size_t)planned_inputs);
    bounds.rate_max = qp_take_reals(arena, (size_t)planned_inputs);
    return bounds;
}

QP_API void tick_own_bounds(const tick_bounds *bounds, int rows, mpc_moves *moves) {
    qp_copy(bounds->lower, moves->limits.lower, rows);
    qp_copy(bounds->upper, moves->limits.upper, rows);
    qp_copy(bounds->rate_min, moves->limits.rate_min, moves->count * moves->nu);
    qp_copy(bounds->rate_max, moves->limits.rate_max, moves->count * moves->nu);
    moves->limits = (mpc_limits){bounds->lower, bounds->upper, bounds->rate_min, bounds->rate_max};
}

static int is_changed(const tick_sides *given, int group) { return given[group].min.values || given[group].max.values; }

static limit_range limits_at(const tick_limit_rows *rows, const tick_sides *given, int group, int index, int step) {
    const int first = rows->group_start[group], size = rows->group_start[group + 1] - first;
    const tick_sides *sides = &given[group];
    const double min = (sides->min.values ? tick_line(sides->min, size, step) : rows->min + first)[index];
    const double max = (sides->max.values ? tick_line(sides->max, size, step) : rows->max + first)[index];
    return (limit_range){fabs(min) >= NO_LIMIT ? -INFINITY : min, fabs(max) >= NO_LIMIT ? INFINITY : max};
}

static tick_fault check_one(const tick_limit_rows *rows, const tick_sides *given, tick_place at) {
    const int entry = rows->group_start[at.group] + at.index;
    const limit_range range = limits_at(rows, given, at.group, at.index, at.step);
    if (!(range.min <= range.max)) return TICK_LIMITS_CROSS;
    if (isinf(rows->min[entry]) && isinf(rows->max[entry]) && (isfinite(range.min) || isfinite(range.max))) return TICK_LIMIT_HAS_NO_ROW;
    return at.group == TICK_DU && (range.min > 0 || range.max < 0) ? TICK_RATE_FORBIDS_REST : TICK_OK;
}

QP_API tick_fault tick_check_limits(const tick_limit_rows *rows, const tick_sides *given, tick_place *place) {
    for (int group = 0; group < TICK_GROUPS; group++) {
        const int size = rows->group_start[group + 1] - rows->group_start[group];
        const int steps = given[group].min.steps > given[group].max.steps ? given[group].min.steps : given[group].max.steps;
        *place = (tick_place){group, 0, 0};
        if (is_changed(given, group) && !size) return TICK_LIMIT_HAS_NO_ROW;
        for (int step = 0; is_changed(given, group) && step < steps && step < rows->horizon; step++)
            for (int index = 0; index < size; index++) {
                *place = (tick_place){group, index, step};
                const tick_fault fault = check_one(rows, given, *place);
                if (fault) return fault;
            }
    }
    return TICK_OK;
}

QP_API tick_fault tick_bound_rows(const tick_limit_rows *rows, const tick_sides *given, const tick_bounds *bounds, tick_place *place) {
    for (int i = 0; i < rows->rows; i++) {
        const int group = rows->group[i];
        if (group < 0 || !is_changed(given, group)) continue;
        bounds->lower[i] = -INFINITY, bounds->upper[i] = INFINITY;
        for (int k = 0; k < rows->span[i]; k++) {
            const limit_range range = limits_at(rows, given, group, rows->index[i], rows->step[i] + k);
            bounds->lower[i] = qp_max(bounds->lower[i], range.min);
            bounds->upper[i] = qp_min(bounds->upper[i], range.max);
        }
        *place = (tick_place){group, rows->index[i], rows->step[i]};
        if (bounds->lower[i] > bounds->upper[i]) return TICK_HELD_MOVE_CLASHES;
    }
    return TICK_OK;
}

/* Later rate limits widen just enough to reach the input limits, so that inputs never conflict. */
QP_API void tick_bound_rates(const tick_limit_rows *rows, const tick_sides *given, const tick_bounds *bounds, const mpc_moves *moves,
                             const double *u_prev) {
    if (!is_changed(given, TICK_U) && !is_changed(given, TICK_DU)) return;
    for (int j = 0; j < moves->nu; j++) {
        limit_range reach = {u_prev[j], u_prev[j]};
        for (int move = 0, entry = j; move < moves->count; move++, entry += moves->nu) {
            const double least = bounds->lower[moves->row[entry]], most = bounds->upper[moves->row[entry]];
            limit_range rate = limits_at(rows, given, TICK_DU, j, moves->start[move]);
            if (move) rate = (limit_range){qp_min(rate.min, most - reach.min), qp_max(rate.max, least - reach.max)};
            reach = (limit_range){qp_clip(reach.min + rate.min, least, most), qp_clip(reach.max + rate.max, least, most)};
            bounds->rate_min[entry] = rate.min, bounds->rate_max[entry] = rate.max;
            const int row = rows->rate_row[entry];
            if (row >= 0) bounds->lower[row] = rate.min, bounds->upper[row] = rate.max;
        }
    }
}
