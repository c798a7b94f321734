"""A study's values in words, for the terminal, the table and the report."""

import json
from collections.abc import Mapping
from typing import Any

_LONGEST_VALUE = 80


def value_text(value: Any) -> str:
    text = _spelled(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def _spelled(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_spelled(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value)


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {value_text(value)}" for path, value in settings.items())


def figure(value: float | None) -> str:
    return "–" if value is None else f"{value:.4g}"


def percent(share: float) -> str:
    """Never 0% or 100% for what is only near them."""
    text = f"{100 * share:.3g}"
    return ">99.9%" if text == "100" and share < 1 else f"{text}%"


def counts_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
