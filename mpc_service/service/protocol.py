"""uvicorn's HTTP protocol, with two changes: one write for each response, and no upgrade to HTTP/2."""

import asyncio
import re
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_HTTP2_OFFER = re.compile(rb"(?i)\A((?:POST|PUT|GET|HEAD) [^\r]*\r\n(?:[^\r]+\r\n)*?)Upgrade: *h2c *\r\n")


class _JoiningTransport:
    """Sending the head with the body saves a system call and a packet."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif data.startswith(b"HTTP/1.1 200") and data.endswith(b"\r\n\r\n"):
            self._head = data
            # A response to HEAD has no body to wait for.
            asyncio.get_running_loop().call_soon(self._flush)
            return
        self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class ServiceProtocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, _JoiningTransport(transport))

    def data_received(self, data: bytes) -> None:
        # Java's client offers HTTP/2 by default. The parser would take the body for HTTP/2 and drop it.
        super().data_received(_HTTP2_OFFER.sub(rb"\1", data) if b"h2c" in data else data)
