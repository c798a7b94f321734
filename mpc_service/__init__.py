"""A model-predictive-control runtime."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "ConfigError",
    "ConfigWarning",
    "Conflict",
    "Controller",
    "Fleet",
    "FleetResult",
    "Result",
    "identify",
    "model_from_system",
]

if TYPE_CHECKING:
    from mpc_service.analysis.identification import identify
    from mpc_service.config import ConfigWarning
    from mpc_service.model.state_space import ConfigError
    from mpc_service.model.systems import model_from_system
    from mpc_service.runtime.controller import Controller
    from mpc_service.runtime.fleet.fleet import Fleet
    from mpc_service.runtime.fleet.result import FleetResult
    from mpc_service.runtime.result import Conflict, Result
else:
    _HOMES = {
        "ConfigError": "model.state_space",
        "ConfigWarning": "config",
        "Conflict": "runtime.result",
        "Controller": "runtime.controller",
        "Fleet": "runtime.fleet.fleet",
        "FleetResult": "runtime.fleet.result",
        "Result": "runtime.result",
        "identify": "analysis.identification",
        "model_from_system": "model.systems",
    }

    # Imported on first use, so that the command line can limit BLAS threads before NumPy loads.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
