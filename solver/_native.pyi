from typing import Any

from solver.problem import Ints, Matrix, Problem, Reals, Settings

def equilibrate(P: Matrix, A_rows: Matrix, q: Reals, cone_start: Ints, /) -> tuple[Reals, Reals, float]: ...
def transpose(matrix: Matrix, lines: int, /) -> tuple[Ints, Ints, Reals]: ...
def mirror(columns: Matrix, /) -> tuple[Ints, Ints, Reals]: ...
def is_well_formed(start: Ints, index: Ints, values: int, extent: int, /) -> bool: ...
def analyse(P: Matrix, A_rows: Matrix, order: Ints | None) -> dict[str, Any]: ...

class Workspace:
    """The vectors are views of the kernel's memory."""

    q: Reals
    lower: Reals
    upper: Reals
    x: Reals
    z: Reals
    y: Reals
    x_change: Reals
    y_change: Reals
    step_size: float
    stopped_at: int
    work: float
    factor_work: float
    def __init__(self, problem: Problem, /) -> None: ...
    def cold_start(self) -> None: ...
    def set_z_to_Ax(self) -> None: ...
    def is_convex(self, slack: float, /) -> bool: ...
    def solve(
        self,
        settings: Settings,
        budget: float,
        stop_at: int = 0,
        l1: Reals | None = None,
        l2: Reals | None = None,
    ) -> tuple[int, int, int, float, float, float]: ...
