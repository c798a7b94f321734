"""A model-predictive-control runtime."""

from mpc_service.config.schema import ConfigError
from mpc_service.controller import Controller
from mpc_service.models import model_from_system
from mpc_service.result import Conflict, Result

__all__ = ["ConfigError", "Conflict", "Controller", "Result", "model_from_system"]
