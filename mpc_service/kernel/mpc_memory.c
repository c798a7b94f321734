/* What a tick leaves for the next: a warm start, and, apart from it, the last good plan. */
#include "mpc_steps.h"

/* A problem this much larger than the present one says nothing about it. */
#define UNRELATED_SIZE 100

QP_API void mpc_memory_init(mpc_memory *memory, const mpc_design *design, qp_arena *arena) {
    const int m = design->problem->m, n = design->defining_row ? design->problem->n : 0;
    double **fields[] = {&memory->plan_age, &memory->warm_size, &memory->step_size, &memory->last_input,
                         &memory->plan, &memory->y, &memory->z, &memory->x};
    const int lengths[] = {1, 1, 1, design->nu, mpc_planned_inputs(design), m, m, n};
    const size_t count = sizeof fields / sizeof *fields;
    memory->length = 0;
    for (size_t i = 0; i < count; i++) memory->length += (size_t)QP_PAD(lengths[i]);
    double *next = memory->block = qp_take_reals(arena, memory->length);
    for (size_t i = 0; next && i < count; next += QP_PAD(lengths[i]), i++) *fields[i] = next;
}

QP_API void mpc_reset(mpc_loop *loop) {
    memset(loop->memory.block, 0, loop->memory.length * sizeof(double));
    for (int j = 0; j < loop->design->nu; j++) loop->memory.last_input[j] = loop->design->first_input[j];
}

/* Dense polishing needs the multipliers alone. */
static int starts_from_values(const mpc_design *design) { return !(design->problem->dense && design->settings.polish); }

QP_API void mpc_warm_start(mpc_loop *loop) {
    const mpc_design *design = loop->design;
    const mpc_memory *memory = &loop->memory;
    qp_workspace *solver = &loop->solver;
    const int m = design->problem->m;
    qp_cold_start(solver);
    if (*memory->warm_size == 0 || *memory->warm_size > UNRELATED_SIZE * qp_max(loop->distance, 1)) return;

    solver->step_size = *memory->step_size;
    for (int i = qp_next_nonzero(memory->y, 0, m); i >= 0; i = qp_next_nonzero(memory->y, i + 1, m)) {
        const int heir = design->row_heir[i];
        if (heir >= 0) solver->y[heir] += memory->y[i] * design->row_scale[heir];
        if (design->row_source[i] == i) solver->y[i] += memory->y[i] * design->row_scale[i];
    }
    if (!starts_from_values(design)) return;
    for (int i = 0; i < m; i++)
        solver->z[i] = (memory->z[design->row_source[i]] - loop->row_offset[i]) * design->row_scale_inverse[i];
    for (int j = 0; design->defining_row && j < design->problem->n; j++)
        solver->x[j] = (memory->x[design->variable_source[j]] - loop->centre[j]) / design->variable_scale[j];
}

QP_API void mpc_keep_iterate(mpc_loop *loop) {
    const mpc_design *design = loop->design;
    const qp_workspace *solver = &loop->solver;
    mpc_memory *memory = &loop->memory;
    const int m = design->problem->m;
    *memory->warm_size = loop->distance;
    if (loop->distance == 0) return;
    *memory->step_size = solver->step_size;
    QP_EACH_LANE(i, m) qp_store(memory->y + i, qp_load(solver->y + i) * qp_load(design->row_scale_inverse + i));
    if (!starts_from_values(design)) return;
    QP_EACH_LANE(i, m)
        qp_store(memory->z + i, qp_load(loop->row_offset + i) + qp_load(design->row_scale + i) * qp_load(solver->z + i));
    for (int j = 0; design->defining_row && j < design->problem->n; j++)
        memory->x[j] = loop->centre[j] + design->variable_scale[j] * solver->x[j];
}

QP_API void mpc_keep_answer(mpc_loop *loop, int plan_is_good) {
    const mpc_design *design = loop->design;
    mpc_memory *memory = &loop->memory;
    for (int j = 0; j < design->nu; j++) memory->last_input[j] = loop->plan[j];
    if (plan_is_good) qp_copy(memory->plan, loop->plan, mpc_planned_inputs(design));
    if (plan_is_good || *memory->plan_age > 0) *memory->plan_age = plan_is_good ? 1 : *memory->plan_age + 1;
    if (*memory->plan_age >= design->horizon) *memory->plan_age = 0;
}

QP_API int mpc_shifted_plan(const mpc_loop *loop, double *plan) {
    const mpc_design *design = loop->design;
    if (!(*loop->memory.plan_age >= 1 && *loop->memory.plan_age < design->horizon)) return 0;
    for (int move = 0; move < design->moves; move++) {
        const int step = design->move_start[move] + (int)*loop->memory.plan_age;
        const int source = design->move_of_step[step < design->horizon ? step : design->horizon - 1];
        for (int j = 0; j < design->nu; j++) plan[move * design->nu + j] = loop->memory.plan[source * design->nu + j];
    }
    return 1;
}
