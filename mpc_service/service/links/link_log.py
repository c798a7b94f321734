"""Keeps a link's health, and logs each change once."""

import logging
from time import perf_counter

from mpc_service.service.link_health import LinkHealth, Mode
from mpc_service.service.tick_log import LINES_A_MINUTE, Ration

# While a link stays down, a new cause is logged no sooner than this.
NEW_CAUSE_SECONDS = 60


class LinkLog:
    def __init__(self, health: LinkHealth, controller: str, plant: str) -> None:
        self._health, self._names = health, (controller, plant)
        self._ration = Ration(LINES_A_MINUTE)
        self._logged_problem, self._logged_at = "", 0.0
        self._logged_mode: Mode | None = None

    def note_problem(self, problem: str, *, is_expected: bool = False) -> None:
        self._health.problem, now = problem, perf_counter()
        is_new_cause = problem != self._logged_problem and now > self._logged_at + NEW_CAUSE_SECONDS
        if not is_expected and (is_new_cause or not self._logged_problem):
            self._logged_problem, self._logged_at, self._logged_mode = problem, now, None
            self._log(logging.WARNING, f"link down, no input is written: {problem}")

    def note_tick(self, missing: dict[str, str]) -> None:
        health = self._health
        health.problem = self._logged_problem = ""
        if health.mode != self._logged_mode:
            self._logged_mode = health.mode
            self._log(logging.INFO, f"link up, {health.mode}, at {health.connect}")
        if tuple(missing) != health.missing:
            health.missing = tuple(missing)
            if missing:
                faults = "; ".join(f"{label}: {fault}" for label, fault in list(missing.items())[:5])
                self._log(logging.WARNING, f"link carries on without {faults}")
            else:
                self._log(logging.INFO, "link has every reading again")

    def _log(self, level: int, text: str) -> None:
        self._ration.log(perf_counter(), level, *self._names, text)
