"""A link file: which plant, where it is, and the address of each signal."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mpc_service.config.keys import Node
from mpc_service.config.reading.spelling import listed, shown
from mpc_service.config.reading.syntax import read_json, read_yaml
from mpc_service.config.reading.text import decode, read_bytes
from mpc_service.config.schema import Config
from mpc_service.config.section import Section, read_name
from mpc_service.model.state_space import ConfigError
from mpc_service.service.links.sections import read_section
from mpc_service.service.links.security import Security
from mpc_service.service.links.wire import Address, Endpoint, Wire

BY_NAME = ("measurements", "references", "disturbances", "applied", "inputs")
SINGLE = ("enable", "heartbeat", "status")
WRITTEN = ("inputs", "heartbeat", "status")
TIMEOUT_SECONDS = 2.0
AGE_IN_TICKS = 3
# A shorter delay may be a hiccup of either machine.
SHORTEST_AGE_SECONDS = 0.5

_REQUIRED = {
    "controller": "the name of a served controller",
    "connect": "the server's address",
    "measurements": "an address for each sensor",
    "inputs": "an address for each input",
}
_KEYS: dict[str, Node] = {
    key: {"description": _REQUIRED.get(key)}
    for key in ("controller", "plant", "connect", *BY_NAME, *SINGLE, "max_age", "timeout", "security")
}


@dataclass(frozen=True, eq=False)
class Signal:
    role: str  # its key in the file
    name: str  # empty for those that are SINGLE
    address: Address

    @property
    def label(self) -> str:
        return f"{self.role}.{self.name}" if self.name else self.role


@dataclass(frozen=True, eq=False)
class LinkFile:
    path: Path
    controller: str
    plant: str
    wire: Wire[Any]
    signals: tuple[Signal, ...]
    unmeasured: tuple[str, ...]  # the measurements whose address is null
    max_age: float | None

    def named(self, role: str) -> dict[str, Signal]:
        return {signal.name: signal for signal in self.signals if signal.role == role}

    def single(self, role: str) -> Signal | None:
        return self.named(role).get("")

    def age_limit(self, dt: float) -> float:
        return self.max_age or max(AGE_IN_TICKS * dt, SHORTEST_AGE_SECONDS)

    def misfits(self, config: Config) -> Iterator[str]:
        """Why the link could not run that config."""
        model, sensed = config.model, measured_names(config)
        expected = {
            "measurements": (sensed, "outputs" if config.estimator else "states, as it has no estimator"),
            "references": (model.outputs, "outputs"),
            "disturbances": (model.disturbances, "disturbances"),
            "applied": (model.inputs, "inputs"),
            "inputs": (model.inputs, "inputs"),
        }
        for role, (names, kind) in expected.items():
            given = [*self.named(role), *(self.unmeasured if role == "measurements" else ())]
            for name in given:
                if name not in names:
                    close = get_close_matches(name, names, n=1)
                    cure = f"did you mean {close[0]}?" if close else f"they are: {listed(names) or 'none'}"
                    yield f"{role}.{name}: is none of the controller's {kind}; {cure}"
            absent = tuple(name for name in names if name not in given)
            if absent and role in _REQUIRED:
                may_be_null = role == "measurements" and config.estimator
                cure = "; write null for an output that has no sensor" if may_be_null else ""
                yield f"{role}: has no address for {listed(absent)}{cure}"
        if self.unmeasured and not config.estimator:
            yield f"measurements.{self.unmeasured[0]}: needs an address, as the controller has no estimator"


def measured_names(config: Config) -> tuple[str, ...]:
    return config.model.outputs if config.estimator else config.model.states


def read_link_files(paths: Sequence[Path]) -> list[LinkFile]:
    links = []
    for path in paths:
        try:
            links.append(_read(path))
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None
    _refuse_rivals(links)
    return links


def _read(path: Path) -> LinkFile:
    text = decode(read_bytes(path))
    document = read_json(text) if path.suffix.lower() == ".json" else read_yaml(text)
    top = read_section(document, _KEYS, tuple(_REQUIRED))
    for key in ("enable", "heartbeat", "security"):
        # An absent key and a null one are the same in a config. Here the slip would remove a safeguard.
        if isinstance(document, Mapping) and key in document and key not in top:
            raise top.error(key, "is empty; fill it in or remove the key")
    with top.blaming("connect"):
        endpoint = Endpoint.parse(top["connect"])
        kind: type[Wire[Any]] = endpoint.import_from(__name__.rpartition(".")[0]).WIRE
    with top.blaming("security"):
        security = Security.read(top["security"], kind.security_keys, path.parent)
    wire = kind(endpoint, security, top.positive("timeout", TIMEOUT_SECONDS))
    signals, unmeasured = [], []
    for role, name, given in _entries(top):
        if given is None and role == "measurements":
            unmeasured.append(name)
            continue
        with top.blaming(f"{role}.{name}" if name else role):
            address = wire.address(given, is_written=role in WRITTEN, is_scalable=role in BY_NAME)
        signals.append(Signal(role, name, address))
    if not any(signal.role == "measurements" for signal in signals):
        raise top.error("measurements", "needs at least one address")
    _refuse_overlaps(signals)
    names = top.name("controller", ""), top.name("plant", path.stem)
    max_age = top.positive("max_age") if "max_age" in top else None
    return LinkFile(path, *names, wire, tuple(signals), tuple(unmeasured), max_age)


def _entries(top: Section) -> Iterator[tuple[str, str, object]]:
    for role in BY_NAME:
        given = top[role] or {}
        if not isinstance(given, Mapping):
            raise top.error(role, f"expected {{name: address, ...}}, got {shown(given)}")
        with top.blaming(role):
            names = [read_name(name) for name in given]
        if len(set(names)) < len(names):
            raise top.error(role, "names a signal twice")
        yield from ((role, name, address) for name, address in zip(names, given.values(), strict=True))
    yield from ((role, "", top[role]) for role in SINGLE if role in top)


def _refuse_overlaps(signals: list[Signal]) -> None:
    users: dict[Hashable, list[Signal]] = {}
    for signal in signals:
        for cell in signal.address.cells:
            for other in users.setdefault(cell, []):
                roles = {signal.role, other.role}
                is_read_back = roles == {"applied", "inputs"} and signal.name == other.name
                both = f"{other.label} ({other.address.text}) and {signal.label} ({signal.address.text})"
                if signal.address.cells != other.address.cells:
                    raise ConfigError(f"{both} overlap; a 32-bit value takes two registers")
                if roles.intersection(WRITTEN) and not is_read_back:
                    raise ConfigError(f"{both} share an address that the link writes")
            users[cell].append(signal)


def _refuse_rivals(links: list[LinkFile]) -> None:
    plants: dict[tuple[str, str], LinkFile] = {}
    writers: dict[Hashable, tuple[LinkFile, Signal]] = {}
    for link in links:
        if (first := plants.setdefault((link.controller, link.plant), link)) is not link:
            raise ConfigError(
                f"{first.path} and {link.path} both link plant {link.plant!r} of {link.controller!r}; "
                "give each its own `plant`"
            )
        endpoint = link.wire.endpoint
        host = "localhost" if endpoint.host in ("127.0.0.1", "::1") else endpoint.host
        for signal in link.signals:
            for cell in signal.address.cells if signal.role in WRITTEN else ():
                first, other = writers.setdefault((host, endpoint.port, cell), (link, signal))
                if first is not link:
                    raise ConfigError(
                        f"{first.path} ({other.label}) and {link.path} ({signal.label}) both write "
                        f"{signal.address.text} of {endpoint.authority}"
                    )
