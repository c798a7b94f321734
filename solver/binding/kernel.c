#include "kernel.h"

#include "qp_all.h"

const solver_kernel KERNEL_VARIANT = {qp_workspace_init, qp_cold_start, qp_clock_start, qp_solve};
