"""Convex programs by ADMM: minimise 1/2 x'Px + q'x subject to l <= Ax <= u and cones."""

from importlib import import_module
from typing import TYPE_CHECKING

from mpc_service.solver.cones import ExponentialCone, NormBall, PowerCone, SecondOrderCone, SemidefiniteCone
from mpc_service.solver.options import Options
from mpc_service.solver.program import Solver, solve
from mpc_service.solver.result import Result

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

if TYPE_CHECKING:
    from mpc_service.solver import cvxpy as cvxpy
else:

    def __getattr__(name):
        """`solver.cvxpy` needs an extra, so it is imported when it is first used."""
        if name != "cvxpy":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module("mpc_service.solver.cvxpy")


# `import solver` runs this file too, and gets mpc_service.solver in its place.
if __name__ == "solver":
    from mpc_service.solver import _alias

    _alias.install()
