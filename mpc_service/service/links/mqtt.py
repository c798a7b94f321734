"""MQTT, through aiomqtt. A payload is one number as text."""

import asyncio
import math
import re
import secrets
import socket
import ssl
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mpc_service.config.reading.spelling import shown
from mpc_service.model.state_space import ConfigError
from mpc_service.service.links.mqtt_client import MqttClient
from mpc_service.service.links.number_format import NumberFormat
from mpc_service.service.links.security import Security
from mpc_service.service.links.wire import (
    Address,
    Endpoint,
    LinkError,
    Reading,
    Wire,
    silence,
)

KEEPALIVE_SECONDS = 10
CATCH_UP_SECONDS = 0.05
TURNS_A_MESSAGE = 8  # of the event loop, from the socket through aiomqtt's queue
LONGEST_PAYLOAD = 100
LONGEST_TOPIC = 65_535
_VERSIONS = {"5": aiomqtt.ProtocolVersion.V5, "3.1.1": aiomqtt.ProtocolVersion.V311}
_TLS_KEYS = ("ca", "certificate", "key", "key_password")
_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_WORDS = {b"true": 1.0, b"on": 1.0, b"false": 0.0, b"off": 0.0}
_NOTHING_YET = Reading(math.nan, "no message yet")

silence("mqtt")


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave one open for each failed attempt
            raise


class Mqtt(Wire[Address]):
    security_keys = ("user", "password", *_TLS_KEYS)
    is_polled = False
    _client: MqttClient | None = None
    _listener: asyncio.Task[None] | None = None

    def __init__(self, endpoint: Endpoint, security: Security, timeout: float) -> None:
        super().__init__(endpoint, security, timeout)
        if (version := endpoint.options.get("version", "5")) not in _VERSIONS:
            raise ConfigError(f"version: expected {' or '.join(_VERSIONS)}")
        security.require("user", "password")
        self._version = _VERSIONS[version]
        self._user, self._password = security.user(), security.secret("password")
        self._tls = _tls_context(security) if endpoint.scheme == "mqtts" else None
        for key in _TLS_KEYS:
            if key in security and not self._tls:
                raise security.error(key, "is for TLS, so connect must start with mqtts://")
        # With the time of arrival. They outlast a connection, for the signals that do not age.
        self._latest: dict[str, tuple[Reading, float]] = {}
        self._messages = 0

    def address(self, given: object, *, is_written: bool, is_scalable: bool) -> Address:
        is_topic = isinstance(given, str) and given.isprintable() and 0 < len(given.encode()) <= LONGEST_TOPIC
        if not is_topic or {"+", "#"} & set(str(given)):
            raise ConfigError(f"expected a topic without + or #, such as line-1/heat; got {shown(given)}")
        return Address(str(given), frozenset({str(given)}))

    async def open(self, addresses: Sequence[Address]) -> None:
        # A new client has a clean session, so nothing of the last one is sent again.
        client = self._client = MqttClient(
            self.endpoint.host,
            self.endpoint.port,
            username=self._user,
            password=self._password,
            identifier=f"mpcservice{secrets.token_hex(6)}",
            protocol=self._version,
            timeout=self.timeout,
            keepalive=KEEPALIVE_SECONDS,
            tls_context=self._tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        await client.__aenter__()
        self._latest = {topic: (reading, -math.inf) for topic, (reading, _) in self._latest.items()}
        self._listener = asyncio.create_task(self._listen(client))
        topics = list(dict.fromkeys(address.text for address in addresses))
        codes: Any = await client.subscribe([(topic, 0) for topic in topics])
        for topic, code in zip(topics, codes, strict=True):
            if code.is_failure:
                self._latest[topic] = Reading(math.nan, f"the broker refuses to send it: {code}"), -math.inf

    async def read(self, addresses: Sequence[Address]) -> list[Reading]:
        await self._catch_up()
        self._connected()
        now = perf_counter()
        latest = (self._latest.get(address.text, (_NOTHING_YET, -math.inf)) for address in addresses)
        return [reading._replace(age=now - arrived) for reading, arrived in latest]

    async def formats(self, addresses: Sequence[Address]) -> list[NumberFormat | str]:
        return [NumberFormat()] * len(addresses)

    async def write(self, values: Mapping[Address, float], valid_seconds: float) -> None:
        client, properties = self._connected(), None
        if self._version == aiomqtt.ProtocolVersion.V5:
            # The broker would otherwise keep every input for a subscriber that is away.
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = math.ceil(valid_seconds) + 1  # brokers count whole seconds
        client.refusal = ""
        sent = [client.publish(a.text, repr(raw), qos=1, properties=properties) for a, raw in values.items()]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if outcome is not None:
                raise outcome
        if client.refusal:
            raise LinkError(f"{' or '.join(address.text for address in values)}: {client.refusal}")

    async def close(self, *, politely: bool) -> None:
        client, listener, self._client, self._listener = self._client, self._listener, None, None
        if listener:
            listener.cancel()
        if client:
            try:
                if politely and listener:
                    with suppress(aiomqtt.MqttError):
                        await client.__aexit__(None, None, None)
            finally:
                client.abort()

    def _connected(self) -> MqttClient:
        if not (self._client and self._client.has_peer and self._listener) or self._listener.done():
            raise LinkError("the connection was closed")
        return self._client

    async def _catch_up(self) -> None:
        """After a stall, old messages wait in the socket, and the first of them would pass for the latest."""
        give_up, seen = perf_counter() + CATCH_UP_SECONDS, None
        while seen != self._messages and perf_counter() < give_up:
            seen = self._messages
            for _ in range(TURNS_A_MESSAGE):
                await asyncio.sleep(0)

    async def _listen(self, client: MqttClient) -> None:
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                # A broker sets the flag only on what it had stored before we subscribed.
                arrived = -math.inf if message.retain else perf_counter()
                self._latest[message.topic.value] = _reading(message.payload), arrived
                self._messages += 1
                client.acknowledge_at_once()


def _reading(payload: bytes) -> Reading:
    text = payload.strip(b' \t\r\n\0"').lower() if len(payload) <= LONGEST_PAYLOAD else b""
    if text in _WORDS:
        return Reading(_WORDS[text])
    if _NUMBER.fullmatch(text):
        return Reading(float(text))
    return Reading(math.nan, f"the message {payload[:40].decode(errors='replace')!r} is not a number")


def _tls_context(security: Security) -> ssl.SSLContext:
    security.require("certificate", "key", "key_password")
    ca, certificate, key = map(security.file, ("ca", "certificate", "key"))
    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise security.error("ca", f"{ca} holds no certificate in PEM") from None
    if certificate:
        try:
            # With no password at all, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(certificate, key, security.secret("key_password") or "")
        except OSError:
            problem = "expected a certificate and its key in PEM, and key_password if the key has one"
            raise security.error("certificate", problem) from None
    context.sslsocket_class = _TlsSocket
    return context


WIRE = Mqtt
