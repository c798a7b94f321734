"""From one tick's readings to its arguments: which may be used, and what stands in for the others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mpc_service.config.schema import Config
from mpc_service.service.links.link_file import LinkFile, Signal, measured_names
from mpc_service.service.links.wire import Reading

# An input is read back only to learn where it was left.
_AGELESS = ("references", "enable", "inputs")


class Unusable(Exception):
    """There can be no tick on these readings."""


def fault_of(signal: Signal, reading: Reading, age_limit: float) -> str:
    if reading.problem:
        return reading.problem
    if not math.isfinite(reading.value):
        return f"it reads {reading.value}"
    if signal.role in _AGELESS or reading.age <= age_limit:
        return ""
    if reading.age == math.inf:
        return "no fresh message yet, and a retained one does not count"
    return f"it is older than {age_limit:g} s (max_age)"


class Readings:
    def __init__(self, file: LinkFile) -> None:
        self._named = {role: file.named(role) for role in ("measurements", "references", "disturbances")}
        self._enable = file.single("enable")
        self._applied = file.named("inputs") | file.named("applied")
        groups = (*self._named.values(), self._applied, file.named("enable"))
        self.signals = [signal for group in groups for signal in group.values()]
        self._last_good: dict[Signal, tuple[float, float]] = {}  # the value and its time
        self._faults: dict[Signal, str] = {}
        self._oldest = 0.0
        self._inputs: dict[str, float] = {}  # where each was last known to be
        self._last_tick: int | None = None
        self._last_tick_wrote = False
        self._written_at = -math.inf

    def take(self, readings: Sequence[Reading], now: float, age_limit: float) -> None:
        self._faults, self._oldest = {}, now - age_limit
        for signal, reading in zip(self.signals, readings, strict=True):
            if fault := fault_of(signal, reading, age_limit):
                self._faults[signal] = fault
            else:
                self._last_good[signal] = reading.value, now - reading.age

    def note_written(self, inputs: Mapping[str, float], sent_at: float) -> None:
        self._inputs |= inputs
        self._last_tick_wrote, self._written_at = True, sent_at

    @property
    def is_enabled(self) -> bool:
        enable = self._enable
        return enable is None or (enable not in self._faults and self._last_good[enable][0] != 0)

    @property
    def missing(self) -> dict[str, str]:
        """The faults by label."""
        return {signal.label: fault for signal, fault in self._faults.items() if signal.role != "inputs"}

    def arguments(self, config: Config, number: int, last_input: Sequence[float]) -> dict[str, Any]:
        """`last_input` stands in for an input of which nothing is known. Raises Unusable."""
        model, follows_on = config.model, self._last_tick == number - 1
        follows_a_write = follows_on and self._last_tick_wrote
        arguments: dict[str, Any] = {"y" if config.estimator else "x": self._measurements(config, follows_on)}
        for key, role, names, defaults in (
            ("r", "references", model.outputs, config.reference),
            ("d", "disturbances", model.disturbances, model.operating_point.d),
        ):
            if signals := self._named[role]:
                pairs = zip(names, defaults.tolist(), strict=True)
                arguments[key] = [self._held(signals[n]) if n in signals else default for n, default in pairs]
        for name, default in zip(model.inputs, last_input, strict=True):
            signal = self._applied[name]
            if signal.role == "applied":
                value = self._held(signal)
                if self._last_good[signal][1] > self._written_at:  # an older one cannot show that write
                    self._inputs[name] = value
            elif signal not in self._faults and not follows_a_write:
                self._inputs[name] = self._last_good[signal][0]
            self._inputs.setdefault(name, default)
        self._last_tick, self._last_tick_wrote = number, False
        return arguments | {"u_prev": [self._inputs[name] for name in model.inputs]}

    def _measurements(self, config: Config, follows_on: bool) -> list[float | None]:
        sensors = self._named["measurements"]
        bad = [signal for signal in sensors.values() if signal in self._faults]
        # With no sensor at all, an estimate that is up to date will do until the limit on age.
        can_estimate = len(bad) < len(sensors) or (follows_on and any(map(self._is_recent, bad)))
        if bad and not (config.estimator and can_estimate):
            raise self._unusable(*bad)
        in_order = (sensors.get(name) for name in measured_names(config))
        return [self._last_good[each][0] if each and each not in self._faults else None for each in in_order]

    def _is_recent(self, signal: Signal) -> bool:
        if signal not in self._faults:
            return True
        last_good = self._last_good.get(signal)
        return last_good is not None and (signal.role in _AGELESS or last_good[1] >= self._oldest)

    def _held(self, signal: Signal) -> float:
        if not self._is_recent(signal):
            raise self._unusable(signal)
        return self._last_good[signal][0]

    def _unusable(self, first: Signal, *others: Signal) -> Unusable:
        more = f"; and {len(others)} more" if others else ""
        return Unusable(f"{first.label} ({first.address.text}): {self._faults[first]}{more}")
