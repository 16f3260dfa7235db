"""Asking what is on a port, without changing anything."""

from dataclasses import dataclass

from hw.links.pipes import Link, LinkError
from hw.ublox.connection import Connection
from hw.ublox.signals import signal_names


@dataclass(frozen=True, slots=True)
class Answer:
    source: str
    model: str = ""
    firmware: str = ""
    unique_id: str = ""
    signals: tuple[str, ...] = ()  # those that it has a setting for
    baud: int | None = None
    problem: str = ""  # with its remedy


async def enquire(link: Link) -> Answer:
    connection = Connection(link)
    try:
        return await connection.run(_ask(connection))
    except LinkError as error:
        return Answer(link.address, problem=str(error))


async def _ask(connection: Connection) -> Answer:
    link = connection.link
    await connection.find_baud(may_write=True)
    if (identity := await connection.identify()) is None:
        raise LinkError(
            "nothing answers in UBX",
            "Check that it is a u-blox receiver with UBX output on, and the wire to its RX pin.",
        )
    signals = await signal_names(connection)
    baud = None if link.native_usb else link.baud
    return Answer(link.address, identity.model, identity.firmware, identity.unique_id, signals, baud)
