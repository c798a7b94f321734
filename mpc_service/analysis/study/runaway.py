"""An unstable loop may end its scenario long before it overflows. With no limit to break, it would pass."""

import numpy as np

from mpc_service.analysis.simulation.run import Run

_PARTS, _LAST_PARTS = 8, 4
_GROWTH = 3  # from part to part: more than a chain of integrators gives
_BEYOND = 1000  # times the largest number of the start and the scenario


def runaway(run: Run) -> str | None:
    """Says so if a signal ends far outside the scenario, and is still growing exponentially."""
    signals, model = np.hstack([run.x, run.y]), run.config.model
    distance = np.abs(signals - signals[0])
    scale = max(np.abs(given).max(initial=0) for given in (signals[0], run.r, run.d))
    if run.steps < _PARTS or distance.max() <= _BEYOND * scale:
        return None
    peaks = np.array([part.max(axis=0) for part in np.array_split(distance[1:], _PARTS)])[-_LAST_PARTS - 1 :]
    growing = (peaks[1:] > _GROWTH * peaks[:-1]).all(axis=0) & (peaks[-1] > _BEYOND * scale)
    if not growing.any():
        return None
    name = (model.shown_states + model.outputs)[growing.argmax()]
    return f"{name!r} had grown to {peaks[-1, growing.argmax()]:.3g} by the last tick, and was running away"
