"""A validated `study` section: what is drawn for each run, and what is tried in turn."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from mpc_service.model.state_space import Array

Steps = tuple[str | int, ...]  # from the top of a document: keys, and places in lists


@dataclass(frozen=True, eq=False)
class Choice:
    """Any one of `values`, each as the config would spell it."""

    path: str
    steps: Steps
    values: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Spread:
    """Each entry is drawn by itself, and then multiplied by `scale`. The three arrays have one shape."""

    path: str
    steps: Steps
    kind: Literal["uniform", "log_uniform", "normal"]
    first: Array  # the lower end, or the mean
    second: Array  # the upper end, or the standard deviation
    scale: Array
    is_whole: bool  # the key takes whole numbers


@dataclass(frozen=True, eq=False)
class Study:
    runs: int  # for each point of the sweep
    seed: int
    uncertain: tuple[Choice | Spread, ...]
    sweep: tuple[Choice, ...]
    document: Mapping[str, Any]  # the rest of the config, with a full list wherever a path picks an entry


def with_value(document: Any, steps: Steps, value: Any) -> Any:
    """A copy with `value` at `steps`. It shares what is unchanged."""
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(step, int):
        return [*document[:step], with_value(document[step], rest, value), *document[step + 1 :]]
    section = document if isinstance(document, Mapping) else {}  # absent, or a word such as `true`
    return {**section, step: with_value(section.get(step), rest, value)}


def value_at(document: Any, steps: Steps) -> Any:
    """None where the document has none."""
    for step in steps:
        if isinstance(step, int):
            document = document[step]
        else:
            document = document.get(step) if isinstance(document, Mapping) else None
    return document
