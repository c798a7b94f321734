"""A second enclosure, of the step in s rather than of s.

Around an undecided kink, the band on z is as wide as the piece, and soon dwarfs a converging residual. But
z never moves further than s does, so the step in z lies between none and all of the step in s: an error that
shrinks with the residual. Both residuals follow from the two steps.
"""

import numpy as np

from mpc_service.config.schema import Array
from mpc_service.verification.iteration import Iterate, Iteration, Mask, with_terms


def new_unknowns(widths: Array) -> Array:
    """A term for each width that is not zero, in each piece."""
    used = widths > 0
    terms = np.zeros((len(widths), int(used.sum(axis=1).max(initial=0)), widths.shape[1]))
    piece, column = np.nonzero(used)
    terms[piece, np.cumsum(used, axis=1)[piece, column] - 1, column] = widths[piece, column]
    return terms


def _interval(zonotope: Array) -> tuple[Array, Array]:
    radius = np.abs(zonotope[:, 1:]).sum(axis=1)
    return zonotope[:, 0] - radius, zonotope[:, 0] + radius


class Differences:
    """The step is `shared`, on the unknowns of the first enclosure, plus `own`, on unknowns of its own."""

    def __init__(self, iteration: Iteration, first: Iterate) -> None:
        self._iteration = iteration
        self._shared, self._own = first.step, first.step[:, :0]
        self._low, self._high = _interval(first.s[:, : first.step.shape[1]] - first.step)

    def keep(self, pieces: Mask) -> None:
        self._shared, self._own = self._shared[pieces], self._own[pieces]
        self._low, self._high = self._low[pieces], self._high[pieces]

    def advance(self, now: Iterate) -> tuple[Array, Array]:
        """Bounds on the entries of this iteration's residuals and of its step."""
        iteration, (low, high) = self._iteration, _interval(now.s)
        # The first enclosure of s can swell while the steps are still well known.
        spread = np.abs(self._shared[:, 1:]).sum(axis=1) + np.abs(self._own).sum(axis=1)
        low = np.maximum(low, self._low + self._shared[:, 0] - spread)
        high = np.minimum(high, self._high + self._shared[:, 0] + spread)
        slope, crosses = iteration.slopes(np.minimum(low, self._low), np.maximum(high, self._high))
        step_size = np.abs(self._shared[:, 0]) + spread
        # Early on, steps are long and the first enclosure knows more.
        direct = crosses & (np.abs(now.z_step[:, 1:]).sum(axis=1) < step_size / 2)
        share = np.where(direct, 0, np.where(crosses, 0.5, slope))[:, None]
        shared = with_terms(self._shared, now.z_step.shape[1])
        bands = new_unknowns(np.where(crosses & ~direct, step_size / 2, 0))
        step = np.concatenate([shared, self._own, 0 * bands], axis=1)
        z_step = np.concatenate(
            [share * shared + direct[:, None] * now.z_step, share * self._own, bands], axis=1
        )
        residual, step = iteration.from_steps(step, z_step)
        self._shared, self._own = np.split(step, [shared.shape[1]], axis=1)
        self._low, self._high = low, high
        return np.abs(residual).sum(axis=1), step_size
