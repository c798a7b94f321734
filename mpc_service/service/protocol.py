"""uvicorn's protocols, with a shortcut: an easy tick is answered where it is parsed, with no task between.

Whatever the shortcut declines, refusals included, takes the ASGI route unchanged. It is taken once for each
read, so that a burst from one client cannot keep the event loop.
"""

import re
from time import perf_counter
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame
from websockets.protocol import State

from mpc_service.service.front import ARRIVED, Front
from mpc_service.service.stream import SHORTCUT
from mpc_service.service.ticker import LARGEST_SLICED_BODY

_ANSWER = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
_HTTP2_OFFER = re.compile(rb"(?i)\A((?:POST|PUT|GET|HEAD) [^\r]*\r\n(?:[^\r]+\r\n)*?)Upgrade: *h2c *\r\n")


class HttpProtocol(HttpToolsProtocol):
    _may_shortcut = False
    _held: tuple[Front, dict[bytes, bytes], float] | None = None  # a request whose body is awaited here
    _body = b""

    def data_received(self, data: bytes) -> None:
        self._may_shortcut = True
        # Java's client offers HTTP/2 by default. The parser would take the body for HTTP/2 and drop it.
        super().data_received(_HTTP2_OFFER.sub(rb"\1", data) if b"h2c" in data else data)

    def on_headers_complete(self) -> None:
        parser, front, headers = self.parser, self.config.app, dict(self.headers)
        is_idle = (self.cycle is None or self.cycle.response_complete) and not self.flow.write_paused
        if (
            isinstance(front, Front)
            and self._may_shortcut
            and is_idle
            and parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not (parser.should_upgrade() or self.expect_100_continue)
            and 0 < float(headers.get(b"content-length", 0)) <= LARGEST_SLICED_BODY
        ):
            self._held, self._body = (front, headers, perf_counter()), b""
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._held:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if self._held:
            front, headers, arrived = self._held
            self._held, self._may_shortcut = None, False
            if answer := front.answer_at_once(self.url, headers, self._body, arrived):
                self.transport.write(_ANSWER % (len(answer), answer))
                self.on_response_complete()
                return
            cast(dict[str, Any], self.scope)[ARRIVED] = arrived
            super().on_headers_complete()
            super().on_body(self._body)
        super().on_message_complete()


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
