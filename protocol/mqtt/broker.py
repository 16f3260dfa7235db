"""Which broker to use and how to log in, and the embedded broker for when none is named."""

import asyncio
import errno
import ipaddress
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from gbas_core.errors import InputError
from gbas_formats.secret_files import password_place, read_password, read_secret, without_secrets
from gbas_formats.typed_values import host_and_port

LOCALHOST = "127.0.0.1"
_PLAIN_PORT = 1883
_TLS_PORT = 8883


class BrokerSettings(BaseModel):
    """The [broker] table of site and aircraft files."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    host: str | None = None  # None: the ground facility runs the embedded broker
    listen: str | None = None  # the embedded broker's address; None serves this machine only
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    tls: bool = False
    ca_file: Path | None = None  # None trusts the system's authorities
    username: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    password_env: Annotated[str, Field(pattern=r"^\w+$")] = "GBAS_BROKER_PASSWORD"
    password_file: Path | None = None  # used in place of the variable

    @model_validator(mode="before")
    @classmethod
    def _holds_no_password(cls, values: Any) -> Any:
        if isinstance(values, dict) and "password" in values:
            raise ValueError("settings get copied into recordings, so use password_file or password_env, not password")
        return values

    @field_validator("host")
    @classmethod
    def _is_a_bare_host(cls, host: str | None) -> str | None:
        if host is None:
            return None
        host = host.strip().removeprefix("[").removesuffix("]")
        with suppress(ValueError):
            is_bare = ipaddress.ip_address(host) if ":" in host else not set(host) & set("/ @]")
            if is_bare and host.encode("idna") and host.isprintable():
                return host
        raise ValueError('give only a name or an address, such as "broker.example.org"; port and tls are separate keys')

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str | None) -> str | None:
        text = (listen or "").strip().removeprefix("[").removesuffix("]")
        try:
            return listen if listen is None else str(ipaddress.ip_address(LOCALHOST if text == "localhost" else text))
        except ValueError:
            raise ValueError(
                'give an address of this computer, such as "192.168.1.10", or "0.0.0.0" for all; port is a separate key'
            ) from None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.ca_file and not self.tls:
            raise ValueError("ca_file has no effect without TLS: add tls = true")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.embedded and self.tls:
            raise ValueError("the embedded broker has no TLS: name the broker's host")
        if self.listen and self.host:
            raise ValueError("listen is for the station's own broker, and host names another: remove one")
        if self.listen and not self.username and not ipaddress.ip_address(self.listen).is_loopback:
            raise ValueError("a broker that other computers can reach needs a username, and its password")
        return self

    @property
    def embedded(self) -> bool:
        return self.host is None

    @property
    def named(self) -> bool:
        """Whether the settings say anything about a broker."""
        return self != BrokerSettings()

    @property
    def address(self) -> tuple[str, int]:
        own = {None: LOCALHOST, "0.0.0.0": LOCALHOST, "::": "::1"}.get(self.listen, self.listen)
        return self.host or str(own), self.port or (_TLS_PORT if self.tls else _PLAIN_PORT)

    @property
    def where(self) -> str:
        return host_and_port(*self.address)

    @property
    def password_source(self) -> str:
        return password_place(self.password_env, self.password_file)

    def anchored(self, folder: Path) -> Self:
        """With relative paths taken from the settings file's folder."""
        paths = {"ca_file": self.ca_file, "password_file": self.password_file}
        return self.model_copy(update={name: folder / path.expanduser() for name, path in paths.items() if path})

    def password(self) -> str | None:
        if self.username is None:
            return None
        file = self.password_file
        password = read_password(file, "broker password") if file else os.environ.get(self.password_env, "")
        if not password or "\n" in password:
            raise InputError(
                f"The broker account {without_secrets(self.username)!r} has no password. "
                f"Put it, on one line, in {self.password_source}."
            )
        return password

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        if self.ca_file is None:
            return ssl.create_default_context()
        text = read_secret(self.ca_file, "CA certificate", limit_bytes=2**21)
        # Not create_default_context, which takes an empty file as leave to trust the system's authorities.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            context.load_verify_locations(cadata=text.encode("ascii", "ignore").decode())
        except (ssl.SSLError, ValueError):
            raise InputError(f"{self.ca_file}: not a PEM certificate. Name the broker's ca.crt.") from None
        return context


def _check_port_is_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        remedy = f'If a broker runs there already, set host = "{LOCALHOST}" under [broker]; otherwise set another port.'
        if error.errno == errno.EADDRNOTAVAIL:
            remedy = "Set listen to an address of this computer."
        raise InputError(
            f"The embedded broker cannot listen on {host_and_port(host, port)}: "
            f"{os.strerror(error.errno or 0)}. {remedy}"
        ) from None


@asynccontextmanager
async def embedded_broker(settings: BrokerSettings) -> AsyncIterator[None]:
    """Run amqtt for as long as the block lasts. Does nothing if the settings name a host."""
    if not settings.embedded:
        yield
        return
    from amqtt.broker import Broker

    place = settings.listen or LOCALHOST, settings.address[1]
    _check_port_is_free(*place)
    access: dict[str, Any] = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    if settings.username:
        access = {"protocol.mqtt.account.OneAccount": {"username": settings.username, "password": settings.password()}}
    for name in ("amqtt", "transitions"):  # both report every client's coming and going as news
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": host_and_port(*place)}},
            "plugins": access,
            # amqtt otherwise drops a client at the very second when its ping is due.
            "timeout_disconnect_delay": 10,
        }
    )
    await broker.start()
    try:
        yield
    finally:
        with suppress(TimeoutError):  # a client that has stopped reading must not hold up the exit
            async with asyncio.timeout(3):
                await broker.shutdown()
