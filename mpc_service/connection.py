"""One kept-alive HTTP connection on which nothing outlasts a deadline.

HTTP libraries time each read alone and cannot interrupt a name look-up, so their timeouts are no deadline.
"""

import socket
import ssl
import threading
import time
from concurrent.futures import Future
from urllib.parse import urlsplit

import httptools

CONNECT_SECONDS = 1.0


class _Response:
    """What httptools reports as it parses."""

    def __init__(self) -> None:
        self.body = bytearray()
        self.complete = False

    def on_body(self, chunk: bytes) -> None:
        self.body += chunk

    def on_message_complete(self) -> None:
        self.complete = True


class Connection:
    """Connects on demand and directly: proxy variables are never read."""

    def __init__(self, url: str, token: str | None) -> None:
        parts = urlsplit(url)
        plain = url.isascii() and url.isprintable() and " " not in url and "@" not in parts.netloc
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or not plain:
            raise ValueError(f"url: expected one such as http://127.0.0.1:8000, got {url!r}")
        if token and not token.isprintable():
            raise ValueError("token: expected printable text, without line breaks")
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        self._address = (parts.hostname, parts.port or (443 if self._tls else 80))
        self._prefix = parts.path.rstrip("/")
        self._headers = f"Host: {parts.netloc}\r\nContent-Type: application/json\r\n"
        if token:
            self._headers += f"Authorization: Bearer {token}\r\n"
        self._socket: socket.socket | None = None
        self._opening: Future[socket.socket] | None = None

    def request(self, method: str, target: str, body: bytes, deadline: float) -> tuple[int, bytes]:
        """The status and body of the answer, or OSError. `deadline` is on the clock of time.monotonic."""
        head = (
            f"{method} {self._prefix}{target} HTTP/1.1\r\n{self._headers}Content-Length: {len(body)}\r\n\r\n"
        )
        link = self._socket or self._connect(deadline)
        response = _Response()
        parser = httptools.HttpResponseParser(response)
        try:
            link.settimeout(_seconds_until(deadline))
            link.sendall(head.encode() + body)
            while not response.complete:
                link.settimeout(_seconds_until(deadline))
                if not (received := link.recv(65536)):
                    raise ConnectionResetError("the service closed the connection")
                parser.feed_data(received)
        except httptools.HttpParserError as error:
            raise ConnectionError(f"the answer is not HTTP: {error}") from None
        finally:
            # An answer that came late on this connection would pass for that of the next request.
            if not response.complete:
                self.close()
        return parser.get_status_code(), bytes(response.body)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        if self._opening is not None:
            self._opening.add_done_callback(_discard)
        self._socket = self._opening = None

    def _connect(self, deadline: float) -> socket.socket:
        """Wait for a connection that a thread opens. One that takes too long serves a later request."""
        if self._opening is None:
            self._opening = Future()
            threading.Thread(target=self._open, args=(self._opening,), daemon=True).start()
        opening = self._opening
        opening.exception(_seconds_until(deadline))
        self._opening = None
        self._socket = opening.result()
        return self._socket

    def _open(self, opening: Future[socket.socket]) -> None:
        try:
            link = socket.create_connection(self._address, CONNECT_SECONDS)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                link = self._tls.wrap_socket(link, server_hostname=self._address[0])
        except (OSError, UnicodeError) as error:
            opening.set_exception(error)
        else:
            opening.set_result(link)


def _discard(opening: Future[socket.socket]) -> None:
    if opening.exception() is None:
        opening.result().close()


def _seconds_until(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return seconds
