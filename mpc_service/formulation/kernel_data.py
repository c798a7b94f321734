"""A Program as the kernel reads it. Each class mirrors the C struct `c_type` of kernel/mpc.h."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from mpc_service.config.schema import Config
from mpc_service.formulation.horizon import Horizon, first_input
from mpc_service.formulation.parameters import SIGNALS, Parameters
from mpc_service.formulation.program import Map, Program
from mpc_service.formulation.rows import Rows
from mpc_service.formulation.scales import Scales
from solver.problem import Ints, Matrix, Problem, Reals, Settings, ints, padded

_SPARSE_POLISH_STEPS = 100


@dataclass(frozen=True, eq=False)
class ParameterMap:
    c_type: ClassVar[str] = "mpc_map"
    rows: int
    triangular: int
    dense: Reals | None
    sparse: Matrix

    @classmethod
    def of(cls, matrix: Map | None, triangular: bool = False) -> Self:
        nothing = Matrix.of(sparse.csc_array((0, 0)))
        if matrix is None:
            return cls(0, False, None, nothing)
        if isinstance(matrix, np.ndarray):
            return cls(len(matrix), triangular, padded(matrix.T), nothing)
        return cls(matrix.shape[0], False, None, Matrix.of(sparse.csc_array(matrix)))


@dataclass(frozen=True, eq=False)
class RowLimits:
    c_type: ClassVar[str] = "mpc_limits"
    lower: Reals
    upper: Reals
    rate_min: Reals
    rate_max: Reals


@dataclass(frozen=True, eq=False)
class Relaxation:
    c_type: ClassVar[str] = "qp_relaxation"
    rank: Ints
    weight: Reals


@dataclass(frozen=True, eq=False)
class KernelDesign:
    c_type: ClassVar[str] = "mpc_design"
    problem: Problem
    settings: Settings
    nu: int
    horizon: int
    moves: int
    move_start: Ints
    move_of_step: Ints
    move_row: Ints
    held_parameters: int
    parameters: int
    signal_size: Ints
    signal_start: Ints
    preview_start: Ints
    default_parameters: Reals
    first_input: Reals
    cost_scale: float
    row_offset: ParameterMap
    linear_cost: ParameterMap
    cost_residual: ParameterMap
    move_price: ParameterMap
    lqr_law: ParameterMap
    limits: RowLimits
    row_scale: Reals
    row_scale_inverse: Reals
    signal_scale_inverse: Reals
    l1: Reals | None
    l2: Reals | None
    slack: Reals
    relaxation: Relaxation
    surely_feasible: int
    row_source: Ints
    row_heir: Ints
    lift: ParameterMap
    centre: ParameterMap
    defining_row: Ints | None
    variable_source: Ints | None
    variable_scale: Reals | None


def kernel_design(
    config: Config, parameters: Parameters, horizon: Horizon, program: Program, scales: Scales, law: Map
) -> KernelDesign:
    rows, row_scale, rate = program.rows, program.row_scale, config.constraints.du
    lower, upper, scale, rank = (rows.each(name) for name in ("lower", "upper", "scale", "rank"))
    moves, cost_unit = len(horizon.move_start), program.cost_scale * program.problem.cost_unit
    has_soft_rows = bool(np.isfinite(rows.each("l1")).any())
    weight = np.where(rank > 0, (row_scale / scale) ** 2, 0.0)
    source, heir = rows.succession()
    return KernelDesign(
        problem=program.problem,
        settings=_settings(config, program.problem, scales),
        nu=config.model.nu,
        horizon=config.horizon,
        moves=moves,
        move_start=ints(horizon.move_start),
        move_of_step=ints(horizon.move_of_step),
        move_row=ints(rows.of_group("u").ravel()),
        held_parameters=len(parameters.defaults),
        parameters=parameters.count,
        signal_size=ints([parameters.size[signal] for signal in SIGNALS]),
        signal_start=ints([parameters.start[signal] for signal in SIGNALS]),
        preview_start=ints([parameters.preview_start[signal] for signal in SIGNALS]),
        default_parameters=padded(parameters.defaults),
        first_input=padded(first_input(config)),
        cost_scale=program.cost_scale,
        row_offset=ParameterMap.of(program.row_offset),
        linear_cost=ParameterMap.of(program.linear_cost),
        cost_residual=ParameterMap.of(program.cost_residual, triangular=True),
        move_price=ParameterMap.of(horizon.move_price),
        lqr_law=ParameterMap.of(law),
        limits=RowLimits(
            padded(lower, -np.inf),
            padded(upper, np.inf),
            padded(np.tile(rate.min, moves)),
            padded(np.tile(rate.max, moves)),
        ),
        row_scale=padded(row_scale, 1.0),
        row_scale_inverse=padded(1 / row_scale, 1.0),
        signal_scale_inverse=padded((np.isfinite(lower) | np.isfinite(upper)) / scale),
        l1=padded(rows.each("l1") * row_scale / cost_unit, np.inf) if has_soft_rows else None,
        l2=padded(2 * rows.each("l2") * row_scale**2 / cost_unit) if has_soft_rows else None,
        slack=padded(_tolerance_scale(rows) / row_scale, 1.0),
        relaxation=Relaxation(ints(rank), padded(weight / (weight.max() or 1.0))),
        surely_feasible=not rank.any(),
        row_source=ints(source),
        row_heir=ints(heir),
        lift=ParameterMap.of(program.lift),
        centre=ParameterMap.of(program.centre),
        defining_row=None if program.defining_row is None else ints(program.defining_row),
        variable_source=None if program.variable_source is None else ints(program.variable_source),
        variable_scale=None if program.variable_scale is None else padded(program.variable_scale, 1.0),
    )


def _tolerance_scale(rows: Rows) -> Reals:
    """The least of a signal's scale, its reach and its limits' own size, so none can loosen the rest."""
    limits = np.abs([rows.each("lower"), rows.each("upper")])
    size = np.where(np.isfinite(limits), limits, 0.0).max(axis=0)
    least = np.min([rows.each("scale"), rows.each("reach"), np.where(size > 0, size, np.inf)], axis=0)
    # A plan that is rolled out obeys the dynamics, so their rounding must not count against it.
    return np.where(rows.each("group") == "dynamics", np.inf, least)


def _settings(config: Config, problem: Problem, scales: Scales) -> Settings:
    options = config.solver
    return Settings(
        max_iterations=options.max_iterations,
        eps_abs=options.eps_abs,
        eps_rel=options.eps_rel,
        magnitude_cap=1.0,
        rho=options.rho or 0.0,
        polish=options.polish,
        early_polish_steps=4 * (problem.n + problem.m) if problem.dense else _SPARSE_POLISH_STEPS,
        # On a cone's curved surface x would take three times the steps to come to rest.
        least_curvature=np.inf if problem.cones else _least_curvature(config, scales),
    )


def _least_curvature(config: Config, scales: Scales) -> float:
    """What the input weights alone guarantee, for a change of the inputs by their scales."""
    weight = config.cost.R + config.cost.R_delta / config.horizon**2
    return 2 * max(float(np.linalg.eigvalsh(weight * np.outer(scales.u, scales.u) / scales.cost)[0]), 0.0)
