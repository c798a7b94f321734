"""A plant's or a fleet's side of the HTTP API. See docs/guides/client.md."""

from mpc_service.client.caller import Answer, ServiceRefused, ServiceUnavailable
from mpc_service.client.client import Client
from mpc_service.client.fleet_client import FleetAnswer, FleetClient

__all__ = ["Answer", "Client", "FleetAnswer", "FleetClient", "ServiceRefused", "ServiceUnavailable"]
