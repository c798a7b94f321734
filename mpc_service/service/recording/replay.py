"""Reads a recording, solves its ticks again and counts how they compare."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import orjson

from mpc_service.config import parse_config
from mpc_service.formulation.design import Design
from mpc_service.formulation.forms import frugal
from mpc_service.runtime.memory.document import from_document
from mpc_service.service.recording import format_1
from mpc_service.service.recording.build import this_build
from mpc_service.service.recording.comparison import Outcome, Record, ReplayedPlant, Verdict, referee_config
from mpc_service.service.recording.fleet_comparison import compare_fleet
from mpc_service.service.recording.records import FORMAT, SIGNATURE, VERSION


@dataclass
class Summary:
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    from_other_builds: int = 0  # ticks
    build_changes: set[str] = field(default_factory=set)  # the keys of `build` that differed
    first_difference: str = ""
    dropped: int = 0
    torn_lines: list[int] = field(default_factory=list)

    @property
    def ticks(self) -> int:
        return self.verdicts.total()

    def differences(self) -> str:
        return (
            f"{self.first_difference}\nticks that differ: {self.verdicts[Verdict.DIFFERENT]} of {self.ticks}"
        )


def replay(lines: Iterable[bytes]) -> Summary:
    """Raises ValueError at the first line that makes no sense, or at the end if any tick differs."""
    summary = Summary()
    try:
        _read(lines, summary)
    except ValueError as error:
        if summary.first_difference:
            raise ValueError(f"{summary.differences()}, up to {error}") from None
        raise
    if summary.first_difference:
        raise ValueError(summary.differences())
    return summary


def _read(lines: Iterable[bytes], summary: Summary) -> None:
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
                run.apply(record, number)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        except (LookupError, TypeError, AttributeError, OverflowError, RuntimeError) as error:
            raise ValueError(f"line {number}: damaged, a field is missing or wrong ({error!r})") from None
    if run is None:
        raise ValueError("not a recording: it does not start with a header line")
    if unreadable and last_line_is_whole:
        raise ValueError(f"line {unreadable[-1]}: damaged, it is not JSON")
    summary.torn_lines += unreadable


class _Run:
    """The records from one header to the next."""

    def __init__(self, header: Record, summary: Summary) -> None:
        self._version = header["version"]
        if self._version not in range(1, VERSION + 1):
            raise ValueError(
                f"the format is version {self._version!r}, and this program reads 1 to {VERSION}"
            )
        self._build, here = header["build"], this_build()
        self._changes = {key for key in here if self._build.get(key) != here[key]}
        self._summary = summary
        self._documents: dict[int, Record] = {}
        self._design = lru_cache(maxsize=64)(self._build_design)
        self._referee = lru_cache(maxsize=64)(self._build_referee)
        self._plants: dict[tuple[str, str], tuple[ReplayedPlant, int]] = {}  # with the id of the last tick

    def apply(self, record: Record, line: int) -> None:
        match record["type"]:
            case "config":
                self._documents[record["revision"]] = record["config"]
            case "state":
                self._plants[record["controller"], record["plant"]] = self._plant(record), record["previous"]
            case "tick":
                self._check_tick(record, line)
            case "fleet":
                self._check_fleet(record, line)
            case "reset":
                self._plants.pop((record["controller"], record["plant"]), None)
            case "gap":
                self._summary.dropped += record["dropped"]
            case other:
                raise ValueError(f"unknown type of record {other!r}")

    def _build_design(self, revision: int) -> Design:
        if revision not in self._documents:
            raise ValueError(f"the config of revision {revision!r} is missing from the file")
        config = parse_config(self._documents[revision])
        return Design(frugal(format_1.migrate_config(config)) if self._version == 1 else config)

    def _build_referee(self, revision: int) -> Design:
        return Design(referee_config(self._design(revision).config))

    def _plant(self, state: Record) -> ReplayedPlant:
        design, stored = self._design(state["revision"]), state["memory"]
        read = format_1.migrate_memory if self._version == 1 else from_document
        memory = None if stored is None else read(design.config, stored)
        return ReplayedPlant(design, memory, partial(self._referee, state["revision"]))

    def _check_tick(self, record: Record, line: int) -> None:
        request, answer = dict(record["request"]), record["answer"]
        label = _label(record, f"plant {record['plant']!r}")
        request.pop("tick", None)
        plant = self._carry_on(record, record["plant"], record["previous"], label)
        compare = plant.within_tolerance if self._changes else plant.exactly
        outcome = compare(request, answer, record["stopped_at"])
        if self._count(outcome.verdict):
            self._summary.first_difference = f"line {line}: {label} differs{self._details(answer, outcome)}"

    def _check_fleet(self, record: Record, line: int) -> None:
        label, previous = _label(record, "the fleet"), record["previous"]
        plants = {
            name: self._carry_on(record, name, previous[name], label) for name in record["request"]["plants"]
        }
        verdict, details = compare_fleet(self._design(record["revision"]), plants, record, not self._changes)
        if self._count(verdict):
            self._summary.first_difference = f"line {line}: {label} differs{details}"

    def _carry_on(self, record: Record, name: str, previous: int, label: str) -> ReplayedPlant:
        key = record["controller"], name
        plant, last_id = self._plants.get(key, (None, None))
        if plant is None or last_id != previous:
            raise ValueError(f"{label} follows a line that is missing from the file")
        self._plants[key] = plant, record["id"]
        return plant

    def _count(self, verdict: Verdict) -> bool:
        """Returns whether this is the first difference."""
        summary = self._summary
        summary.verdicts[verdict] += 1
        summary.from_other_builds += bool(self._changes)
        summary.build_changes |= self._changes
        return verdict is Verdict.DIFFERENT and not summary.first_difference

    def _details(self, answer: Record, outcome: Outcome) -> str:
        details = (
            f"\n  recorded: {answer['status']}, u = {answer['u']}"
            f"\n  replayed: {outcome.result.status}, u = {outcome.result.u.tolist()}"
        )
        if outcome.allowed is not None:
            details += f"\n  tolerance: {', '.join(f'{each:.1e}' for each in outcome.allowed)}"
            details += f"\n  recorded on {self._build}\n  replayed on {this_build()}"
        return details


def _label(record: Record, whose: str) -> str:
    number = record["request"].get("tick")
    label = "a tick" if number is None else f"tick {number!r}"
    return f"{label} of {whose} of controller {record['controller']!r} (id {record['id']!r})"
