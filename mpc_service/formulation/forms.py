"""Chooses between the dense form, with the quicker tick, and the sparse one, whose size grows only as N."""

from dataclasses import replace

from mpc_service.config.schema import Config
from mpc_service.formulation.condensed import condense, condense_responses
from mpc_service.formulation.horizon import Horizon
from mpc_service.formulation.kalman import with_loads
from mpc_service.formulation.parameters import Parameters, lay_out_parameters
from mpc_service.formulation.program import Program
from mpc_service.formulation.scales import Scales
from mpc_service.formulation.uncondensed import keep_states
from mpc_service.model.state_space import ConfigError

# Of the dense form's cache, in numbers.
_LARGEST = 1e8
_MODEST, _MODEST_IF_SHORT, _SHORT_HORIZON = 1e6, 1e7, 50
# Beyond this, an input that rests on its limit all along makes the dense tick many times the slower.
_LONG_HORIZON = 350


def formulate(config: Config, parameters: Parameters, horizon: Horizon, scales: Scales) -> Program:
    if config.model.process:
        return condense_responses(config, horizon, scales)
    form, size = config.solver.form, _dense_size(config, parameters)
    if form == "dense" and size > _LARGEST:
        raise ConfigError(
            f"solver.form: dense would need about {size * 8e-9:.1f} GB at this size; use auto or sparse"
        )
    most = _LARGEST if form == "dense" else _most_for_auto(config)
    program = None
    if form != "sparse" and size <= most:
        program = condense(config, horizon, scales, insist=form == "dense")
    return program or keep_states(config, horizon, scales)


def frugal(config: Config) -> Config:
    """With `form: sparse`, where `auto` would spend much memory on the quicker tick. Else the same object."""
    if config.solver.form != "auto" or config.is_stagewise or config.model.process:
        return config
    if (
        not _modest_size(config)
        < _dense_size(config, lay_out_parameters(with_loads(config)))
        <= _most_for_auto(config)
    ):
        return config
    document = {**config.document, "solver": {**(config.document.get("solver") or {}), "form": "sparse"}}
    return replace(config, solver=replace(config.solver, form="sparse"), document=document)


def _dense_size(config: Config, parameters: Parameters) -> float:
    model = config.model
    rows = config.horizon * (model.nx + model.ny + 2 * model.nu + len(config.constraints.linear.names))
    return rows * parameters.count + (rows / 2) ** 2


def _most_for_auto(config: Config) -> float:
    """A fleet builds the problem once for each of its levels."""
    return _modest_size(config) if config.fleet or config.horizon > _LONG_HORIZON else _LARGEST


def _modest_size(config: Config) -> float:
    return _MODEST_IF_SHORT if config.horizon <= _SHORT_HORIZON else _MODEST
