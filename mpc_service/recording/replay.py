"""Solves a recording again and compares every input, bit for bit."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from mpc_service.config import parse_config
from mpc_service.design import Design
from mpc_service.loop import Loop
from mpc_service.recording.records import FORMAT, SIGNATURE, VERSION, this_build, unpack_memory

Record = dict[str, Any]


@dataclass
class Summary:
    ticks: int = 0
    dropped: int = 0
    torn_lines: list[int] = field(default_factory=list)


def replay(lines: Iterable[bytes]) -> Summary:
    """Raises ValueError at the first tick that differs, or the first line that makes no sense."""
    summary = Summary()
    run: _Run | None = None
    unreadable: list[int] = []
    last_line_is_whole = False
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            record = orjson.loads(line)
        except orjson.JSONDecodeError:
            # A kill or a full disk tears the last line written, and the next to be written is a header.
            may_be_header = SIGNATURE.startswith(line.rstrip()[: len(SIGNATURE)])
            if run is None and not may_be_header:
                break
            if unreadable and not may_be_header:
                raise ValueError(f"line {unreadable[0]}: damaged, it is not JSON") from None
            unreadable.append(number)
            last_line_is_whole = line.endswith(b"\n")
            continue
        is_header = isinstance(record, dict) and record.get("format") == FORMAT
        if unreadable and not is_header:
            raise ValueError(f"line {unreadable[0]}: damaged, it is not JSON")
        summary.torn_lines += unreadable
        unreadable = []
        try:
            if is_header:
                run = _Run(record, summary)
            elif run is None:
                break
            else:
                run.apply(record)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        except (LookupError, TypeError, AttributeError, OverflowError, RuntimeError) as error:
            raise ValueError(f"line {number}: damaged, a field is missing or wrong ({error!r})") from None
    if run is None:
        raise ValueError("not a recording: it does not start with a header line")
    if unreadable and last_line_is_whole:
        raise ValueError(f"line {unreadable[-1]}: damaged, it is not JSON")
    summary.torn_lines += unreadable
    return summary


class _Run:
    """The records from one header to the next."""

    def __init__(self, header: Record, summary: Summary) -> None:
        if header["version"] != VERSION:
            raise ValueError(f"the format is version {header['version']!r}, and this program reads {VERSION}")
        self._build = header["build"]
        self._summary = summary
        self._documents: dict[int, Record] = {}
        self._design = lru_cache(maxsize=64)(self._build_design)
        self._plants: dict[tuple[str, str], tuple[Loop, int]] = {}  # with the id of the last tick

    def apply(self, record: Record) -> None:
        match record["type"]:
            case "config":
                self._documents[record["revision"]] = record["config"]
            case "state":
                loop = Loop(self._design(record["revision"]))
                if record["memory"] is not None:
                    loop.restore(unpack_memory(record["memory"]))
                self._plants[record["controller"], record["plant"]] = loop, record["previous"]
            case "tick":
                self._check_tick(record)
            case "reset":
                self._plants.pop((record["controller"], record["plant"]), None)
            case "gap":
                self._summary.dropped += record["dropped"]
            case other:
                raise ValueError(f"unknown type of record {other!r}")

    def _build_design(self, revision: int) -> Design:
        if revision not in self._documents:
            raise ValueError(f"the config of revision {revision!r} is missing from the file")
        return Design(parse_config(self._documents[revision]))

    def _check_tick(self, record: Record) -> None:
        key = record["controller"], record["plant"]
        request, answer = dict(record["request"]), record["answer"]
        number = request.pop("tick", None)
        label = "a tick" if number is None else f"tick {number!r}"
        label += f" of plant {key[1]!r} of controller {key[0]!r} (id {record['id']!r})"
        loop, last_id = self._plants.get(key, (None, None))
        if loop is None or last_id != record["previous"]:
            raise ValueError(f"{label} follows a line that is missing from the file")
        result = loop.step(**request, stop_at=record["stopped_at"])
        if result.u.tobytes() != np.array(answer["u"], float).tobytes() or result.status != answer["status"]:
            message = (
                f"{label} differs\n  recorded: {answer['status']}, u = {answer['u']}"
                f"\n  replayed: {result.status}, u = {result.u.tolist()}"
            )
            if self._build != this_build():
                message += f"\n  recorded on {self._build}\n  replayed on {this_build()}"
            raise ValueError(message)
        self._plants[key] = loop, record["id"]
        self._summary.ticks += 1
