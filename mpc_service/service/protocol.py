"""uvicorn's protocols, with a shortcut: an easy tick is answered where it is parsed, with no task between.

Whatever the shortcut declines, refusals included, takes the ASGI route unchanged. It is taken once for each
read, so that a burst from one client cannot keep the event loop.
"""

import re
from time import perf_counter
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame
from websockets.protocol import State

from mpc_service.service.front import ARRIVED, Front, Shortcut
from mpc_service.service.stream import SHORTCUT

_ANSWER = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
_HTTP2_OFFER = re.compile(rb"(?i)\A((?:POST|PUT|GET|HEAD) [^\r]*\r\n(?:[^\r]+\r\n)*?)Upgrade: *h2c *\r\n")


class HttpProtocol(HttpToolsProtocol):
    _may_shortcut = False
    _held: Shortcut | None = None  # for the request whose body is awaited here
    _body, _arrived = b"", 0.0
    _running: RequestResponseCycle | None = None

    def data_received(self, data: bytes) -> None:
        self._may_shortcut = True
        # Java's client offers HTTP/2 by default. The parser would take the body for HTTP/2 and drop it.
        super().data_received(_HTTP2_OFFER.sub(rb"\1", data) if b"h2c" in data else data)

    def on_headers_complete(self) -> None:
        parser = self.parser
        self._body, self._arrived = b"", perf_counter()
        if (
            self._may_shortcut
            and (self.cycle is None or self.cycle.response_complete)
            and parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not (parser.should_upgrade() or self.expect_100_continue or self.flow.write_paused)
        ):
            self._held = cast(Front, self.config.app).shortcut_for(self.url, dict(self.headers))
        if not self._held:
            self._hand_to_asgi()

    def on_body(self, body: bytes) -> None:
        if self._held:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        self._may_shortcut = False
        if self._held:
            if answer := self._held(self._body, self._arrived):
                self._held = None
                self.transport.write(_ANSWER % (len(answer), answer))
                self.on_response_complete()
                return
            self._hand_to_asgi()
        super().on_message_complete()
        cast(Front, self.config.app).let_tasks_go_first()

    def shutdown(self) -> None:
        if self._held:
            self._hand_to_asgi()
        super().shutdown()

    def connection_lost(self, exc: Exception | None) -> None:
        # uvicorn tells only the last of several pipelined requests, and the running one would write on.
        if self._running:
            self._running.disconnected = True
        super().connection_lost(exc)

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._running = cycle
        super()._start_asgi_task(cycle, app)

    def _hand_to_asgi(self) -> None:
        self._held = None
        cast(dict[str, Any], self.scope)[ARRIVED] = self._arrived
        super().on_headers_complete()
        if self._body:
            super().on_body(self._body)


class StreamProtocol(WebSocketsSansIOProtocol):
    _may_shortcut = False

    def data_received(self, data: bytes) -> None:
        self._may_shortcut = True
        super().data_received(data)

    def handle_text(self, event: Frame) -> None:
        shortcut = cast(dict[str, Any], self.scope).get(SHORTCUT) if self._may_shortcut else None
        self._may_shortcut = False
        is_idle = self.queue.empty() and self.writable.is_set() and self.conn.state is State.OPEN
        if shortcut and is_idle and event.fin and (answer := shortcut(bytes(event.data))):
            self.conn.send_text(answer)
            self.transport.write(b"".join(self.conn.data_to_send()))
        else:
            super().handle_text(event)

    def send_receive_event_to_app(self) -> None:
        super().send_receive_event_to_app()
        cast(Front, self.config.app).let_tasks_go_first()
