"""Convex programs by ADMM: minimise 1/2 x'Px + q'x subject to l <= Ax <= u and cones."""

from mpc_service.solver.cones import ExponentialCone, NormBall, PowerCone, SecondOrderCone, SemidefiniteCone
from mpc_service.solver.options import Options
from mpc_service.solver.program import Result, Solver, solve

__all__ = [
    "ExponentialCone",
    "NormBall",
    "Options",
    "PowerCone",
    "Result",
    "SecondOrderCone",
    "SemidefiniteCone",
    "Solver",
    "solve",
]

# `import solver` runs this file too, and gets mpc_service.solver in its place.
if __name__ == "solver":
    from mpc_service.solver import _alias

    _alias.install()
