"""A natural size for each signal. It moves with the user's units and not with the origin."""

from dataclasses import dataclass

import numpy as np

from mpc_service.config.schema import Array, Config, Limits

_FEWEST_RESPONSE_STEPS = 10
# A range this wide may only stand for no limit, and must not set the tolerances. So an input's scale is
# at most so many times what it would be with all such limits left out.
_STAND_IN_WIDTH = 1e6
_MOST_OVER_UNLIMITED = 100
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Scales:
    u: Array
    x: Array
    cost: float  # of moving the cheapest input by its scale

    def of_rows(self, on_x: Array, on_u: Array) -> Array:
        size = np.sqrt(np.sum((on_x * self.x) ** 2, axis=1) + np.sum((on_u * self.u) ** 2, axis=1))
        return _first_usable(size, np.ones(len(size)))


def find_scales(config: Config) -> Scales:
    response = _impulse_response(config)
    curvature = _input_curvature(config, response)
    given, unlimited = (
        _input_scales(config, response, curvature, widest) for widest in (np.inf, _STAND_IN_WIDTH)
    )
    u = np.minimum(given, _MOST_OVER_UNLIMITED * unlimited)
    cost = np.maximum(curvature * u**2, np.abs(config.cost.price) * u)
    return Scales(u, _state_scales(config, response, u), float(cost[cost > 0].min()) if cost.any() else 1.0)


def width(limits: Limits) -> Array:
    """Zero for limits that differ by rounding alone."""
    span = limits.max - limits.min
    return np.where(span < _ROUNDING * np.abs(limits.max), 0.0, span)


def signal_scales(limits: Limits, reach: Array) -> Array:
    """The width of two-sided limits, else how far the inputs can move the signal."""
    return _first_usable(width(limits), reach)


def _usable(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _first_usable(*candidates: Array) -> Array:
    chosen = _usable(candidates[0])
    for candidate in candidates[1:]:
        chosen = np.where(np.isnan(chosen), _usable(candidate), chosen)
    return chosen


def _impulse_response(config: Config) -> Array:
    """A^k B for the first steps, with the growth of an unstable plant divided out."""
    model = config.model
    tamed = model.A / max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max()))
    response = [model.B]
    for _ in range(max(model.nx, _FEWEST_RESPONSE_STEPS) - 1):
        response.append(tamed @ response[-1])
    return np.array(response)


def _input_curvature(config: Config, response: Array) -> Array:
    cost, C = config.cost, config.model.C
    terminal = cost.terminal if cost.terminal_is_dare else C.T @ cost.terminal @ C
    through_states = np.sum(response * ((C.T @ cost.Q @ C) @ response), axis=(0, 1))
    at_the_end = np.sum(response * (terminal @ response), axis=1).max(axis=0)
    return np.asarray(np.diag(cost.R + cost.R_delta) + np.maximum(through_states, at_the_end).clip(0))


def _input_scales(config: Config, response: Array, curvature: Array, widest: float) -> Array:
    """Ranges of `widest` or more count as none."""

    def counted(widths: Array) -> Array:
        return _usable(np.where(widths < widest, widths, np.nan))

    limits = config.constraints
    signals = np.concatenate([response, config.model.C @ response], axis=1)
    widths = counted(np.concatenate([width(limits.x), width(limits.y)]))
    share_of_width = np.nan_to_num(np.abs(signals).max(axis=0) / widths[:, None]).max(axis=0)
    known = _first_usable(counted(width(limits.u)), counted(width(limits.du)))
    for cone in limits.cones:
        if not cone.x.any():
            radius = abs(cone.offset[0]) + np.abs(cone.u[0]) @ np.nan_to_num(known)
            known = _first_usable(known, counted(2 * radius / _usable(np.linalg.norm(cone.u[1:], axis=0))))
    known = _first_usable(known, 1 / _usable(share_of_width))
    # An input without limits gets the size that costs as much as the others' do.
    effort = np.nan_to_num(known * np.sqrt(curvature)).max() or 1.0
    by_price = effort**2 / _usable(np.abs(config.cost.price))
    return _first_usable(known, effort / _usable(np.sqrt(curvature)), by_price, np.ones(len(known)))


def _state_scales(config: Config, response: Array, u: Array) -> Array:
    model = config.model
    scale = _usable(np.sqrt(np.sum((response * u) ** 2, axis=(0, 2))))
    # A state that no input reaches is sized by its effect on those that are sized already.
    for _ in range(int(np.isnan(scale).sum())):
        effect = np.nan_to_num(np.abs(model.A) / scale[:, None]).max(axis=0)
        scale = _first_usable(scale, 1 / _usable(effect))
    weight = np.diag(model.C.T @ config.cost.Q @ model.C)
    return _first_usable(scale, width(config.constraints.x), _usable(weight) ** -0.5, np.ones(model.nx))
