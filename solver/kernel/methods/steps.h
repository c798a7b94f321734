/* The methods' own steps. They see forms and sets through core/form.h and core/set.h alone. */
#ifndef QP_METHODS_STEPS_H
#define QP_METHODS_STEPS_H

#include "core/steps.h"
#include "methods/methods.h"

#define QP_ANDERSON_DEPTH 8

typedef struct {
    int count, newest; /* count is -1 until a first step is known */
    int on_trial;      /* the current point is an extrapolation that has yet to prove itself */
    int lent_for;      /* not 0: the history holds another method's memo, see gradient.h */
    double last_size;
    int paused, next_pause_review;
    double *last_point, *last_step, *point_changes, *step_changes;
    double products[QP_ANDERSON_DEPTH][QP_ANDERSON_DEPTH];
} qp_anderson;

static inline qp_anderson *qp_acceleration(const qp_workspace *ws) { return (qp_anderson *)ws->method_work; }

/* z = the proximal point of v, and y = rho (v - z). */
static inline void qp_project(qp_workspace *ws, const double *v) {
    for (int kind = 0; kind < ws->set_kinds; kind++) ws->sets[kind].project(ws, v);
    QP_EACH_LANE(i, ws->problem->m) qp_store(ws->y + i, qp_load(ws->rho + i) * (qp_load(v + i) - qp_load(ws->z + i)));
}

/* anderson.c */
QP_API void *qp_anderson_init(int m, qp_arena *arena);
QP_API void qp_anderson_restart(qp_anderson *anderson);
/* Given that one iteration maps v to v_next, may move v_next. Returns whether it did. */
QP_API int qp_anderson_extrapolate(qp_workspace *ws);

/* admm.c */
QP_API void qp_admm_start(qp_workspace *ws);
/* Iterates until info.iterations reaches `until`, which gives QP_UNFINISHED. */
QP_API qp_status qp_admm_run(qp_workspace *ws, int until);

/* ama.c, fama.c and pda.c: each iterates until it ends. QP_UNFINISHED means that it has stalled. */
QP_API qp_status qp_ama_run(qp_workspace *ws);
QP_API qp_status qp_fama_run(qp_workspace *ws);
QP_API qp_status qp_pda_run(qp_workspace *ws);

#endif
