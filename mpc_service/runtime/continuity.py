"""Tells from a tick's signals whether it comes straight after the last one, where its number leaves doubt."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mpc_service.model.state_space import Array

_TICKS_KEPT = 16
# Ten medians clear noise, even when few ticks gave the median. Model errors grow, so the last counts too.
_TIMES_THE_MEDIAN = 10
_TIMES_THE_LAST = 2
_ROUNDING = 1e-11


class Forecast(NamedTuple):
    """What a tick sent as `signal`, with NaN where a sensor is missing, and what the last tick foresaw."""

    signal: str
    sent: Array
    foreseen: Array


class Continuity:
    """The latest errors of the forecasts. They are no part of the memory: no solve depends on them."""

    def __init__(self) -> None:
        self._errors: dict[str, deque[Array]] = {
            signal: deque(maxlen=_TICKS_KEPT) for signal in ("x", "y", "u_prev")
        }

    def note(self, forecast: Forecast) -> None:
        self._errors[forecast.signal].append(forecast.sent - forecast.foreseen)

    @property
    def errors(self) -> dict[str, list[Array]]:
        return {signal: list(errors) for signal, errors in self._errors.items() if errors}

    @errors.setter
    def errors(self, errors: dict[str, list[Array]]) -> None:
        for signal in self._errors:
            self._errors[signal] = deque(errors.get(signal, ()), maxlen=_TICKS_KEPT)

    def is_usual(self, forecast: Forecast) -> bool:
        """Whether something was sent, and all of it is as near to its forecast as it has been of late."""
        errors = np.abs(forecast.sent - forecast.foreseen)
        present = np.flatnonzero(~np.isnan(forecast.sent))
        earlier = np.abs(np.reshape(list(self._errors[forecast.signal]), (-1, len(errors))))
        rounding = _ROUNDING * np.abs(forecast.foreseen).max()
        return present.size > 0 and all(
            errors[index] <= _allowance(earlier[:, index]) + rounding < np.inf for index in present
        )


def _allowance(earlier: Array) -> float:
    known = earlier[~np.isnan(earlier)]
    return float(max(_TIMES_THE_MEDIAN * np.median(known), _TIMES_THE_LAST * known[-1])) if known.size else 0
