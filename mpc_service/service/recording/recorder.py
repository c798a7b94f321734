"""Writes the service's events from a thread, so that a disk in trouble costs records and never ticks."""

import logging
import time
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self

import orjson

from mpc_service.config.schema import Config
from mpc_service.service.recording.build import this_build
from mpc_service.service.recording.rotating_file import RotatingFile
from mpc_service.service.recording.transcript import Event, Transcript

EVENT_OVERHEAD_BYTES = 1000
RETRY_SECONDS = 1.0
WARNING_INTERVAL_SECONDS = 60.0
FLUSH_SECONDS = 3.0

log = logging.getLogger("mpc_service")


class Recorder:
    """A context manager. Each counter has one thread that writes it, so none needs a lock."""

    def __init__(self, path: Path, max_bytes: int, files: int, buffer_bytes: int) -> None:
        self._file = RotatingFile(path, max_bytes, files)
        self._buffer_bytes = buffer_bytes
        self._build = this_build()
        self._queue: SimpleQueue[Event | None] = SimpleQueue()
        self._writer = Thread(target=self._write_events, name="record", daemon=True)
        # The caller's.
        self._last_id = self._bytes_queued = self._overflowed = 0
        self._next_warning = 0.0
        # The writer's.
        self.written = self.write_errors = self._bytes_taken = self._unwritten = self._drops_noted = 0
        self._transcript = Transcript(self._build)
        self._retry_at: float | None = None

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._queue.put(None)
        self._writer.join(FLUSH_SECONDS)
        if self._writer.is_alive():
            log.error(
                "recorder: the disk is too slow; stopping with %d records unwritten", self._queue.qsize()
            )

    @property
    def dropped(self) -> int:
        return self._overflowed + self._unwritten

    def config(self, revision: int, config: Config) -> None:
        record = {"type": "config", "time": time.time(), "controller": config.name, "revision": revision}
        self._submit(Event(record, EVENT_OVERHEAD_BYTES + config.model.A.nbytes, config))

    def reset(self, controller: str, plant: str, reason: str) -> None:
        record = {"type": "reset", "time": time.time(), "controller": controller, "plant": plant}
        self._submit(Event({**record, "reason": reason}, EVENT_OVERHEAD_BYTES))

    def tick(
        self,
        revision: int,
        config: Config,
        plant: str,
        *,
        previous: int,
        memory: bytes | None,
        request: dict[str, Any],
        stopped_at: int,
        answer: bytes,
    ) -> int:
        """Returns the tick's id, which is `previous` for the next tick of the same Loop; its first has 0."""
        self._last_id += 1
        encoded = orjson.dumps(request)
        record = {
            "type": "tick",
            "id": self._last_id,
            "previous": previous,
            "time": time.time(),
            "controller": config.name,
            "revision": revision,
            "plant": plant,
            "request": orjson.Fragment(encoded),
            "stopped_at": stopped_at,
            "answer": orjson.Fragment(answer),
        }
        size = EVENT_OVERHEAD_BYTES + len(encoded) + len(answer) + len(memory or b"")
        self._submit(Event(record, size, config, {plant: memory} if memory else {}))
        return self._last_id

    def fleet(
        self,
        revision: int,
        config: Config,
        *,
        previous: dict[str, int],
        memories: dict[str, bytes],
        request: bytes,
        stopped_at: int,
        answer: bytes,
    ) -> int:
        """As `tick`, for all the plants of `previous` at once."""
        self._last_id += 1
        record = {
            "type": "fleet",
            "id": self._last_id,
            "previous": previous,
            "time": time.time(),
            "controller": config.name,
            "revision": revision,
            "request": orjson.Fragment(request),
            "stopped_at": stopped_at,
            "answer": orjson.Fragment(answer),
        }
        size = EVENT_OVERHEAD_BYTES + len(request) + len(answer) + sum(map(len, memories.values()))
        self._submit(Event(record, size, config, memories))
        return self._last_id

    def _submit(self, event: Event) -> None:
        if self._bytes_queued - self._bytes_taken < self._buffer_bytes:
            self._bytes_queued += event.size
            self._queue.put(event)
            return
        self._overflowed += 1
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + WARNING_INTERVAL_SECONDS
            log.warning("recorder: the disk is too slow; records dropped so far: %d", self.dropped)

    def _write_events(self) -> None:
        while (event := self._queue.get()) is not None:
            self._bytes_taken += event.size
            if self._retry_at is not None and time.monotonic() < self._retry_at:
                self._unwritten += 1
                continue
            try:
                self._write(event)
            except (OSError, orjson.JSONEncodeError) as error:
                self._fail(error)
        try:
            if self.dropped > self._drops_noted:
                self._start_afresh_if_needed()
                self._file.append(self._transcript.opening(self.dropped - self._drops_noted))
        except OSError as error:
            log.error("recorder: the file does not tell of its last dropped records (%s)", error)
        self._file.close()

    def _start_afresh_if_needed(self) -> None:
        if self._retry_at is not None or self._file.was_cleared():
            self._file.reopen()
            self._transcript = Transcript(self._build)

    def _write(self, event: Event) -> None:
        self._start_afresh_if_needed()
        dropped = self.dropped - self._drops_noted
        lines = self._transcript.lines(event, dropped)
        if not self._file.has_room_for(len(lines)):
            self._file.rotate()
            self._transcript = Transcript(self._build)
            lines = self._transcript.lines(event, dropped)
        self._file.append(lines)
        self._drops_noted += dropped
        self.written += 1
        if self._retry_at is not None:
            self._retry_at = None
            log.info("recorder: writing again; records dropped so far: %d", self.dropped)

    def _fail(self, error: Exception) -> None:
        if self._retry_at is None:
            log.error("recorder: cannot write (%s); dropping records until it can", error)
        self._retry_at = time.monotonic() + RETRY_SECONDS
        self.write_errors += 1
        self._unwritten += 1
