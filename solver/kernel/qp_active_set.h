/* The working set of dense polishing. A row's multiplier either rests at a kink of its penalty (0, or
 * +-l1 for a soft row) or moves within the piece between two kinks; only then is the row in the factor. */
#ifndef QP_ACTIVE_SET_H
#define QP_ACTIVE_SET_H

#include "qp_steps.h"

/* Within a piece, least <= y <= most and the row's value is target + compliance * y. */
typedef struct {
    double least, most, target, compliance;
} qp_piece;

/* The piece that a multiplier enters when it leaves `y` upwards (direction 1) or downwards (-1). */
QP_API qp_piece qp_piece_from(const qp_workspace *ws, int row, double y, double direction);

/* Records a row that has just been put at `position` of the factor. */
QP_API void qp_set_enter(qp_active_set *set, int position, int row, const qp_piece *piece, double y);
/* Takes a position out of the factor and rests its row at the kink `y`. Leaves that column of the
 * inverse in set->residual, in the new order, and returns its diagonal entry. */
QP_API double qp_set_leave(qp_workspace *ws, int position, double y);

QP_API void qp_set_rest(qp_workspace *ws, int row, double y);
/* Returns the kink at which the row was resting. */
QP_API double qp_set_wake(qp_active_set *set, int row);

/* Builds the set that ws->y names. Returns 0 if the clock interrupted it. */
QP_API int qp_set_guess(qp_workspace *ws);

#endif
