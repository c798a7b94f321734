"""What a link needs of aiomqtt's client beyond its public methods."""

import socket
from contextlib import suppress
from typing import Any

import aiomqtt

from mpc_service.service.links.wire import discard_unsent


class MqttClient(aiomqtt.Client):
    """aiomqtt drops the broker's verdict on a message, and can only disconnect by sending what is queued."""

    refusal = ""

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self.refusal = str(reason_code)
        self.acknowledge_at_once()
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the descriptor a moment later, when it may be closed or even another link's."""

        def send() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch_if_open() -> None:
            if sock.fileno() >= 0:
                try:
                    self._loop.add_writer(sock.fileno(), send)
                except RuntimeError:  # see `has_peer`
                    send()

        self._loop.call_soon_threadsafe(watch_if_open)

    @property
    def has_peer(self) -> bool:
        """After a reset, uvloop lets paho read one more packet. If that is whole, paho never notices."""
        connection: Any = self._client.socket()
        with suppress(OSError, AttributeError):
            return bool(connection.getpeername())
        return False

    def acknowledge_at_once(self) -> None:
        """A broker that uses Nagle's algorithm holds each small packet until TCP acknowledges the last."""
        connection: Any = self._client.socket()
        with suppress(OSError, AttributeError):  # only Linux has this
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def abort(self) -> None:
        discard_unsent(self._client.socket())
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()  # or asyncio would log that nobody looked at it
