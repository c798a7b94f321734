#include "fleet.h"

#include "mpc_steps.h"

/* In tolerances: the rounds audit each plan, so only one that the model magnifies can be this far outside a limit. */
#define MOST_VIOLATION 100

QP_API void fleet_first_anchor(const mpc_loop *own, double *anchor) {
    const double *previous = mpc_previous_input(own);
    if (!mpc_shifted_plan(&own->moves, anchor))
        for (int entry = 0; entry < mpc_planned_inputs(own->design); entry++) anchor[entry] = previous[entry % own->design->nu];
    mpc_clip_plan(&own->moves, previous, anchor);
}

static void take_over_tick(mpc_loop *work, const mpc_loop *own, const int *own_row, double *lower, double *upper) {
    const mpc_design *design = work->design;
    memcpy(work->t, own->t, (size_t)design->parameters * sizeof(double));
    memcpy(work->preview_steps, own->preview_steps, sizeof work->preview_steps);
    for (int i = 0; i < QP_PAD(design->problem->m); i++) {
        const int row = i < design->problem->m ? own_row[i] : -1;
        lower[i] = row < 0 ? design->limits.lower[i] : own->moves.limits.lower[row];
        upper[i] = row < 0 ? design->limits.upper[i] : own->moves.limits.upper[row];
    }
    work->moves.limits = (mpc_limits){lower, upper, own->moves.limits.rate_min, own->moves.limits.rate_max};
}

static void start_from_last_round(mpc_loop *work, const mpc_loop *own, const double *warm, double multiplier_unit) {
    mpc_memory *memory = &work->memory;
    if (multiplier_unit > 0) memcpy(memory->block, warm, memory->length * sizeof(double));
    else mpc_reset(work);
    /* No time has passed, so no row is shifted. */
    for (int i = 0; i < work->design->problem->m; i++) memory->stays[i] = 2, memory->y[i] *= multiplier_unit;
    *work->moves.plan_age = *own->moves.plan_age;
    qp_copy(work->moves.plan, own->moves.plan, mpc_planned_inputs(work->design));
}

/* Row j of K times (inputs - first_input). */
static double weighted(const mpc_design *design, const double *weight, int j, const double *inputs) {
    double sum = 0;
    for (int i = 0; i < design->nu; i++) sum += weight[j * design->nu + i] * (inputs[i] - design->first_input[i]);
    return sum;
}

QP_API void fleet_respond(mpc_loop *work, const mpc_loop *own, const fleet_offer *offer, const double *anchor, double *warm,
                          double *scratch, mpc_answer *answer) {
    const mpc_design *design = work->design;
    const int nu = design->nu, rows = QP_PAD(design->problem->m);
    double *added = scratch + 2 * rows, *price = added + design->horizon * nu;
    take_over_tick(work, own, offer->own_row, scratch, scratch + rows);
    start_from_last_round(work, own, warm, offer->multiplier_unit);

    /* The design weighs the distance from first_input. A price moves that centre to the anchor. */
    const double *held = own->t + design->signal_start[MPC_PRICE], *preview = own->t + design->preview_start[MPC_PRICE];
    for (int k = 0, at = 0; k < design->horizon; k++)
        for (int j = 0; j < nu; j++, at++) {
            added[at] = offer->price[at] - 2 * weighted(design, offer->weight, j, anchor + design->move_of_step[k] * nu);
            price[at] = added[at] + held[j] + (k < own->preview_steps[MPC_PRICE] ? preview[at] : 0);
        }
    mpc_set(work, MPC_PRICE, price, design->horizon);
    mpc_solve(work, 0, answer);
    mpc_clip_plan(&work->moves, mpc_previous_input(work), work->plan);
    memcpy(warm, work->memory.block, work->memory.length * sizeof(double));

    for (int k = 0, at = 0; k < design->horizon; k++) {
        const double *u = work->plan + design->move_of_step[k] * nu;
        for (int j = 0; j < nu; j++, at++)
            answer->info.objective -= added[at] * u[j] + (u[j] - design->first_input[j]) * weighted(design, offer->weight, j, u);
    }
}

QP_API void fleet_adopt(mpc_loop *own, const double *plan, mpc_answer *answer) {
    const mpc_design *design = own->design;
    qp_workspace *solver = &own->solver;
    mpc_update_problem(own);
    mpc_set_allowance(own, solver->size);
    qp_cold_start(solver);
    qp_zero(solver->Ax, design->problem->m);
    memcpy(own->plan, plan, (size_t)mpc_planned_inputs(design) * sizeof(double));
    mpc_follow_plan(own, own->plan, NULL, solver->x);
    const double violation = qp_evaluate(solver, design->slack);
    if (answer->status == QP_SOLVED && !(violation <= MOST_VIOLATION * (design->settings.eps_abs + design->settings.eps_rel))) {
        answer->status = QP_ITERATION_LIMIT;
        answer->source = MPC_SUBOPTIMAL;
    }
    answer->info.primal_residual = solver->info.primal_residual;
    answer->info.objective = design->cost_scale * solver->info.objective + mpc_cost_at_origin(own);
    *own->memory.warm_size = 0;
    mpc_keep_answer(&own->moves, own->plan, answer->source == MPC_OPTIMAL || answer->source == MPC_SUBOPTIMAL);
}
