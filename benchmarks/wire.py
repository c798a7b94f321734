"""The least a client can do on a socket, so that a round trip measures the server."""

import base64
import os
import socket
from typing import Self

import orjson

from benchmarks.ticks.cases import Case

TEXT, PING, PONG, MASKED = 0x81, 0x89, 0x8A, 0x80


def tick_bodies(case: Case) -> list[bytes]:
    return [orjson.dumps(tick._asdict(), option=orjson.OPT_SERIALIZE_NUMPY) for tick in case.ticks]


class Wire:
    """`encode` a body beforehand; `exchange` sends it and returns the body of the answer."""

    def __init__(self, port: int, path: str) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._target = f"{path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n".encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def _read(self) -> bytes:
        if not (received := self._socket.recv(65536)):
            raise ConnectionError("the server closed the connection")
        return received

    def _read_head(self, status: bytes) -> tuple[bytes, bytes]:
        received = self._read()
        while b"\r\n\r\n" not in received:
            received += self._read()
        if received[9:12] != status:
            raise ConnectionError(f"the server answered {received!r}")
        head, _, rest = received.partition(b"\r\n\r\n")
        return head, rest


class HttpWire(Wire):
    def encode(self, body: bytes) -> bytes:
        request = b"POST %bContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%b"
        return request % (self._target, len(body), body)

    def exchange(self, message: bytes) -> bytes:
        self._socket.sendall(message)
        head, body = self._read_head(b"200")
        length = int(head.partition(b"content-length: ")[2].partition(b"\r")[0])
        while len(body) < length:
            body += self._read()
        return body


class WebSocketWire(Wire):
    """For unfragmented text messages under 64 kB."""

    def __init__(self, port: int, path: str) -> None:
        super().__init__(port, path)
        upgrade = b"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        key = base64.b64encode(os.urandom(16))
        self._socket.sendall(b"GET %b%bSec-WebSocket-Key: %b\r\n\r\n" % (self._target, upgrade, key))
        _, self._unread = self._read_head(b"101")

    def encode(self, body: bytes) -> bytes:
        return _frame(TEXT, body)

    def exchange(self, message: bytes) -> bytes:
        self._socket.sendall(message)
        while True:
            first, length = self._take(2)
            payload = self._take(int.from_bytes(self._take(2)) if length == 126 else length)
            if first == TEXT:
                return payload
            if first != PING:
                raise ConnectionError(f"the server sent frame {first:#x}: {payload!r}")
            self._socket.sendall(_frame(PONG, payload))

    def _take(self, count: int) -> bytes:
        while len(self._unread) < count:
            self._unread += self._read()
        taken, self._unread = self._unread[:count], self._unread[count:]
        return taken


def _frame(first: int, payload: bytes) -> bytes:
    size, mask = len(payload), os.urandom(4)
    length = bytes([MASKED | size]) if size < 126 else bytes([MASKED | 126]) + size.to_bytes(2)
    return bytes([first]) + length + mask + bytes(byte ^ mask[i % 4] for i, byte in enumerate(payload))
