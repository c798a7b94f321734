"""From a config to the parametric QP that the kernel solves each tick."""
