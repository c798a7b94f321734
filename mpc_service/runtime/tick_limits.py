"""A tick's `limits` as tables. The binding reads the common forms, and the kernel checks the values."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpc_service.config.schema import Config
from mpc_service.config.section import NO_LIMIT
from mpc_service.formulation.limit_rows import configured_limits
from mpc_service.model.state_space import Array
from mpc_service.runtime.tick_values import as_numbers, held

Tables = dict[str, tuple[Array, Array]]


def read_limits(config: Config, given: object) -> Tables:
    """The min and max, a line a step, of each group that the tick changes."""
    groups = configured_limits(config)
    tables: Tables = {}
    for group, sides in _checked_groups(given).items():
        if group not in groups:
            raise ValueError(
                f"limits: unknown key {reprlib.repr(group)}; expected one of {', '.join(groups)}"
            )
        names, limits = groups[group]
        if sides and not names:
            raise ValueError(f"limits.{group}: the config has no such rows to change")
        lower = _table(
            f"limits.{group}.min", sides.get("min", limits.min), -np.inf, config.horizon, len(names)
        )
        upper = _table(
            f"limits.{group}.max", sides.get("max", limits.max), np.inf, config.horizon, len(names)
        )
        tables[str(group)] = lower, upper
    return tables


def _checked_groups(given: object) -> Mapping[str, Mapping[str, Any]]:
    if not isinstance(given, Mapping):
        raise ValueError(
            f'limits: expected a mapping such as {{"u": {{"max": [1]}}}}, got {reprlib.repr(given)}'
        )
    for group, sides in given.items():
        if not isinstance(sides, Mapping) or not set(sides) <= {"min", "max"}:
            name = reprlib.repr(group).strip("'")
            raise ValueError(
                f"limits.{name}: expected a mapping with min, max or both, got {reprlib.repr(sides)}"
            )
    return given


def clip_to_input_limits(u: Array, limits: object) -> Array:
    """`u` within the first step of a tick's `limits.u`, for a caller that has no config."""
    sides = _checked_groups(limits).get("u", {})
    lower = _table("limits.u.min", sides.get("min"), -np.inf, 1, len(u))
    upper = _table("limits.u.max", sides.get("max"), np.inf, 1, len(u))
    return np.asarray(np.clip(u, lower[0], upper[0]))


def _table(name: str, value: object, no_limit: float, steps: int, size: int) -> Array:
    expected = f"a number, a list of {size}, or a list of such lists along the horizon"
    array = as_numbers(name, value, expected, none_as=no_limit)
    if array.ndim > 2 or (array.ndim and array.shape[-1] != size) or (array.ndim == 2 and not len(array)):
        raise ValueError(f"{name}: expected {expected}, got shape {array.shape}")
    if np.isnan(array).any():
        raise ValueError(f"{name}: expected numbers, or null for no limit, got nan")
    lines = np.atleast_2d(np.where(np.abs(array) >= NO_LIMIT, no_limit, array))
    return np.ascontiguousarray(held(np.broadcast_to(lines, (len(lines), size)), steps))
