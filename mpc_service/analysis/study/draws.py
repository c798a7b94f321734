"""What is random in a run. It follows from the study's seed, the draw's number and the path alone."""

import hashlib
from typing import Any

import numpy as np

from mpc_service.config.study import Choice, Spread


def drawn(uncertain: Choice | Spread, seed: int, draw: int) -> Any:
    """The value for the config, as plain JSON."""
    random = np.random.default_rng(_seed_of(seed, draw, uncertain.path))
    if isinstance(uncertain, Choice):
        return uncertain.values[random.integers(len(uncertain.values))]
    first, second, scale = uncertain.first, uncertain.second, uncertain.scale
    if uncertain.kind == "normal":
        return _plain(uncertain, scale * random.normal(first, second))
    if uncertain.kind == "log_uniform":
        values = np.exp(random.uniform(np.log(first), np.log(second)))
        return _plain(uncertain, scale * np.clip(values, first, second))
    if uncertain.is_whole:  # the two ends are as likely as the numbers between them
        low, high = np.rint(scale * first), np.rint(scale * second)
        return _plain(uncertain, np.floor(random.uniform(low, high + 1)))
    return _plain(uncertain, scale * random.uniform(first, second))


def typical(uncertain: Choice | Spread) -> tuple[Any, ...]:
    """Values that must be valid for the study to make sense: the middle, or each choice."""
    if isinstance(uncertain, Choice):
        return uncertain.values
    middle = uncertain.first if uncertain.kind == "normal" else (uncertain.first + uncertain.second) / 2
    return (_plain(uncertain, uncertain.scale * middle),)


def noise_seed(seed: int, draw: int) -> int:
    return _seed_of(seed, draw, "") % 2**53


def _seed_of(seed: int, draw: int, path: str) -> int:
    """A stream for each path, so that adding a path leaves the draws of the others as they were."""
    return int.from_bytes(hashlib.sha256(f"{seed} {draw} {path}".encode()).digest()[:16])


def _plain(uncertain: Spread, values: Any) -> Any:
    return int(np.rint(values).item()) if uncertain.is_whole and values.size == 1 else values.tolist()
