"""One attempt to connect to the broker, and the words for its failure."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from gbas_formats.secret_files import without_secrets
from protocol.mqtt.broker import BrokerSettings

KEEPALIVE_S = 5
# Longer than paho takes to close a socket that gets no CONNACK, which aiomqtt would leave open on its own timeout.
TIMEOUT_S = KEEPALIVE_S + 2.0
_GOODBYE_S = 1.0

# paho logs each lost socket as an error. `BrokerLink` says it once, with the remedy.
_client_log = logging.getLogger(f"{__name__}.client")
_client_log.setLevel(logging.CRITICAL)


class RefusedError(aiomqtt.MqttError):
    """Trying again will not help until somebody changes a setting."""


class _Client(aiomqtt.Client):
    """Mends what aiomqtt 2.5 does when the broker goes away. It has no public hook for that, hence the version cap."""

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a moment later, when it may be closed and its number given to the next one."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)
                    _mark_seen(self._disconnected)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait out its timeout for an answer that cannot come
            self._connected.set_exception(aiomqtt.MqttError("it closed the connection"))
            _mark_seen(self._connected)
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)
            _mark_seen(self._disconnected)

    async def __aexit__(self, *arguments: Any) -> None:
        _mark_seen(self._disconnected)
        await super().__aexit__(*arguments)


def _mark_seen(future: asyncio.Future[Any]) -> None:
    """A failure after we have left concerns nobody, and asyncio would log it."""
    if future.done() and not future.cancelled():
        future.exception()


def make_client(settings: BrokerSettings, queue: type[asyncio.Queue[aiomqtt.Message]] | None = None) -> aiomqtt.Client:
    return _Client(
        *settings.address,
        username=settings.username,
        password=settings.password(),
        tls_context=settings.tls_context(),
        identifier=f"gbas{secrets.token_hex(8)}",  # two clients with one identifier would throw each other out
        keepalive=KEEPALIVE_S,
        timeout=TIMEOUT_S,
        queue_type=queue,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # or Nagle's algorithm adds 40 ms
        logger=_client_log,
    )


def describe_refusal(settings: BrokerSettings, error: Exception) -> str | None:
    """The message for a failure that lies in the settings."""
    broker = f"The broker at {settings.where}"
    if isinstance(error, RefusedError):
        return f"{broker} {error}. Check the account in the broker's ACL."
    if isinstance(error, MqttConnectError) and error.rc in ("Not authorized", "Bad user name or password"):
        if settings.username is None:
            return f"{broker} wants a username and a password. Set username under [broker]."
        return (
            f"{broker} refused the username {without_secrets(settings.username)!r} or its password. "
            f"Check the username, and the password in {settings.password_source}."
        )
    if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
        return (
            f"{broker} has a certificate that cannot be trusted: {cause.verify_message.rstrip('.')}. "
            "Check ca_file, that host is the name in the certificate, and this machine's clock."
        )
    return None


def describe_outage(settings: BrokerSettings, error: Exception) -> str:
    if not isinstance(error.__context__, ConnectionRefusedError):
        remedy = "Check the network, and that port and tls match the broker's."
    elif settings.embedded:
        remedy = "Start `gbas lgf` on this machine, or name the broker's host."
    else:
        remedy = "Start it, or check host and port."
    return f"The broker at {settings.where} does not answer ({error}). {remedy}"


@asynccontextmanager
async def held_open(client: aiomqtt.Client) -> AsyncIterator[None]:
    """`async with client`, but safe to cancel while it connects, where aiomqtt would leave its socket on the loop."""
    settled, done = asyncio.Event(), asyncio.Event()

    async def hold() -> None:
        async with client:
            settled.set()
            await done.wait()
            client.timeout = _GOODBYE_S  # a broker that has gone silent must not hold up a retry or the exit

    def ended(task: asyncio.Task[None]) -> None:
        settled.set()
        _mark_seen(task)

    holder = asyncio.create_task(hold())
    holder.add_done_callback(ended)
    try:
        await settled.wait()
        if holder.done():
            holder.result()
        yield
    finally:
        done.set()
        await asyncio.wait([holder], timeout=_GOODBYE_S)
