/* This folder, for the unit that already holds qp_all.h. */
#include "conic/cones.c"
#include "conic/exponential_cone.c"
#include "conic/jacobi.c"
#include "conic/power_cone.c"
#include "conic/semidefinite_cone.c"
#include "conic/solve.c"
