"""The `study` section. Its paths are checked here, and the values that they set when the study starts."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any, Literal

import numpy as np

from mpc_service.config.key_paths import KeyPaths
from mpc_service.config.keys import Node
from mpc_service.config.reading.matrix_files import names_a_file
from mpc_service.config.reading.spelling import check_entries, refuse_leading_zeros, shown, spelled_number
from mpc_service.config.section import Section
from mpc_service.config.sizes import MAX_NESTING, MAX_STUDY_PATHS, MAX_SWEEP_POINTS
from mpc_service.config.study import Choice, Spread, Steps, Study, value_at
from mpc_service.model.state_space import Array, ConfigError, Model

_SPREADS: tuple[Literal["uniform", "log_uniform", "normal"], ...] = ("uniform", "log_uniform", "normal")
_DYNAMICS = ("A", "B", "E", "offset")
_OF_THE_PLANT = (*_DYNAMICS, "C", "D", "delay", "operating_point", "parameters", "transfer")
_SIGNALS = ("states", "inputs", "outputs", "disturbances", "units")
_LONGEST_PATH = 400


def read_study(
    section: Section, model: Model, measured: tuple[str, ...], written: Mapping[str, Any]
) -> Study:
    """`written` is the rest of the config, as plain JSON."""
    paths = KeyPaths({key: value for key, value in written.items() if key != "study"}, model, measured)
    uncertain, sweep = [], []
    for path, steps, node, given in _entries(section, "uncertain", paths):
        own = section.nested("uncertain", (path,), given)
        if problem := _why_not_uncertain(steps, written):
            raise own.error("", problem)
        uncertain.append(_read_distribution(own, path, steps, node, paths))
        section.plain["uncertain"][path] = own.plain
    for path, steps, _, given in _entries(section, "sweep", paths):
        with section.blaming(f"sweep.{path}"):
            if problem := _why_not_swept(steps):
                raise ConfigError(problem)
            values = section.plain["sweep"][path] = _read_values(given)
        sweep.append(Choice(path, steps, tuple(values)))
    if (points := math.prod(len(choice.values) for choice in sweep)) > MAX_SWEEP_POINTS:
        raise section.error("sweep", f"has {points:,} points, and the limit is {MAX_SWEEP_POINTS:,}")
    runs, seed = section.whole("runs", 100), section.whole("seed")
    return Study(runs, seed, tuple(uncertain), tuple(sweep), paths.document)


def _entries(section: Section, key: str, paths: KeyPaths) -> Iterator[tuple[str, Steps, Node, object]]:
    if key not in section:
        return
    given = section[key]
    if not isinstance(given, Mapping):
        raise section.error(key, f"expected an entry for each path, such as cost.R; got {shown(given)}")
    if len(given) > MAX_STUDY_PATHS:
        raise section.error(key, f"has {len(given):,} paths, and the limit is {MAX_STUDY_PATHS}")
    section.plain[key], found = {}, {}
    for path, value in given.items():
        if not (isinstance(path, str) and path.isprintable() and len(path) <= _LONGEST_PATH):
            raise section.error(key, f"expected a path such as cost.R, got {shown(path)}")
        with section.blaming(f"{key}.{path}"):
            steps, node = paths.resolve(path)
            if "properties" in node and isinstance(value, Mapping) and value.keys() & node["properties"]:
                raise ConfigError(f"write the whole path as one key, such as {path}.{next(iter(value))}")
        if value is not None:
            found[path] = steps
            yield path, steps, node, value
    for one, other in combinations(found, 2):
        if all(a == b for a, b in zip(found[one], found[other], strict=False)):
            raise section.error(key, f"{one} and {other} set the same value; keep one")


def _why_not_uncertain(steps: Steps, written: Mapping[str, Any]) -> str | None:
    top, key, simulation = steps[0], steps[1] if steps[1:] else None, written.get("simulation", {})
    if top not in ("simulation", "model"):
        return "belongs to the controller, so put it under sweep; the plant is under simulation and model"
    if key is None or (top == "model" and key not in _OF_THE_PLANT):
        keys = "x0, input_gain, load or noise" if top == "simulation" else ", ".join(_OF_THE_PLANT)
        return f"cannot be drawn; under {top}, name a key such as {keys}"
    if key == "steps":
        return "cannot be drawn, since runs of different lengths cannot be compared"
    if top == "simulation":
        return None
    if key in (*_DYNAMICS, "parameters") and simulation.get("plant", "linear") != "linear":
        return "has no effect, since simulation.plant is a simulator; draw simulation.input_gain or load"
    if key in _DYNAMICS and "equations" in simulation:
        return "has no effect, since the plant follows simulation.equations; draw their parameters"
    if key == "parameters" and steps[2:] and (name := steps[2]) in simulation.get("parameters", ()):
        return f"has no effect, since simulation.parameters overrides it; draw simulation.parameters.{name}"
    return None


def _why_not_swept(steps: Steps) -> str | None:
    if steps[0] == "simulation" and steps[1:] != ("preview",):
        return "belongs to the plant, which every point of the sweep shares; put it under uncertain"
    if steps[0] in ("name", "description", "verify", "study", "fleet") or steps[:2] in [
        ("model", k) for k in _SIGNALS
    ]:
        return "is no part of the tuning, so it cannot be swept"
    if steps == ("model", "dt"):
        return "cannot be swept, since the scenario counts in ticks; write a config for each dt"
    if steps == ("solver", "time_budget_ms"):
        return "has no effect, since no clock reaches a run; sweep solver.max_iterations"
    return None


def _read_distribution(
    section: Section, path: str, steps: Steps, node: Node, paths: KeyPaths
) -> Choice | Spread:
    if sum(kind in section for kind in (*_SPREADS, "choice")) != 1:
        raise section.error("", f"expected exactly one of {', '.join(_SPREADS)} and choice")
    if "choice" in section:
        if section.flag("relative", False):
            raise section.error("relative", "cannot be combined with choice; list the values themselves")
        with section.blaming("choice"):
            values = section.plain["choice"] = _read_values(section["choice"])
        return Choice(path, steps, tuple(values))
    if not {"number", "integer"} & set(node["type"]) or "maxLength" in node:
        raise section.error("", "does not hold numbers; lengthen the path to a key that does, or use choice")
    kind = next(kind for kind in _SPREADS if kind in section)
    first, second = _read_normal(section) if kind == "normal" else _read_ends(section, kind)
    scale = np.ones(())
    if section.flag("relative", False):
        if (own := paths.spelled_out(steps)) is None or not np.any(own):
            raise section.error(
                "relative", "multiplies the config's value, which is zero or absent; leave it out"
            )
        scale = np.array(own, float)
    elif not paths.signals_at(steps) and np.size(own := value_at(paths.document, steps)) > first.size:
        raise section.error(
            kind,
            f"draws {first.size} of the {np.size(own)} numbers there; give one for each, "
            f"pick an entry as in {path}[0], or add relative: true",
        )
    try:
        first, second, scale = np.broadcast_arrays(first, second, scale)
    except ValueError:
        raise section.wrong_shape(kind, "a scalar, or the shape of the config's value", first) from None
    return Spread(path, steps, kind, first, second, scale, is_whole="integer" in node["type"])


def _read_normal(section: Section) -> tuple[Array, Array]:
    normal = section.section("normal")
    mean, deviation = normal.array("mean"), normal.array("deviation")
    if mean.ndim and deviation.ndim and mean.shape != deviation.shape:
        raise normal.wrong_shape("deviation", "a scalar, or one for each mean", deviation)
    if (deviation < 0).any():
        raise normal.error("deviation", f"must be 0 or more, got {deviation.min():g}")
    mean, deviation = np.broadcast_arrays(mean, deviation)
    return mean, deviation


def _read_ends(section: Section, kind: str) -> tuple[Array, Array]:
    ends = section.array(kind)
    if ends.shape[:1] != (2,):
        raise section.wrong_shape(kind, "[low, high], or [[each low], [each high]]", ends, 2)
    low, high = np.array(ends[0]), np.array(ends[1])
    if (low > high).any():
        raise section.error(
            kind, "a low end is above its high end; write [low, high], or [[each low], [each high]]"
        )
    if kind == "log_uniform" and (low <= 0).any():
        raise section.error(kind, f"needs ends above 0, got {low.min():g}")
    return low, high


def _read_values(given: object) -> list[Any]:
    values = _plain(given)
    if not isinstance(values, list) or not values:
        raise ConfigError(f"expected a list of one or more values, got {shown(given)}")
    if len(values) > MAX_SWEEP_POINTS:
        raise ConfigError(f"has {len(values):,} values, and the limit is {MAX_SWEEP_POINTS:,}")
    return values


def _plain(value: object, depth: int = 0) -> Any:
    """As JSON. Text that spells a finite number becomes that number, so 0.10 and 0.1 make one study."""
    if depth > MAX_NESTING:
        raise ConfigError(f"is nested more than {MAX_NESTING} levels deep, which is the limit")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_text(str(key)): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        check_entries(len(value))
        refuse_leading_zeros([cell for cell in value if isinstance(cell, str)])
        return [_plain(item, depth + 1) for item in value]
    if value is None or isinstance(value, bool):
        return value
    if not isinstance(value, str | int | float):
        raise ConfigError(f"expected numbers, text, lists or sections, got {shown(value)}")
    text = _text(value) if isinstance(value, str) else repr(value)
    if names_a_file(text):
        raise ConfigError(f"cannot read the file {shown(text)} here; write its numbers in the list")
    if (number := spelled_number(text)) is None or not math.isfinite(number):
        return text
    return int(number) if number.is_integer() and abs(number) <= 2**53 else number


def _text(text: str) -> str:
    # JSON can spell half a surrogate pair, which no file can hold.
    return text.encode(errors="replace").decode()
