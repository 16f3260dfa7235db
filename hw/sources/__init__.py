"""Where measurements come from: a serial port, a TCP stream, an NTRIP caster or a played file, behind one interface."""

import glob
import os
import re
from dataclasses import replace
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.secret_files import without_secrets
from hw.links.addresses import OTHER_PROGRAMS_FORM, parse_tcp, serial_port_name
from hw.sources.base import Pace, Reading, Source, SourceOptions
from hw.sources.status import ReceiverStatus, State

__all__ = ["Pace", "Reading", "ReceiverStatus", "Source", "SourceOptions", "State", "make_source"]

_FORMS = "Write a serial port, tcp://HOST:PORT or ntrip://USER@HOST/MOUNTPOINT, and keep a password in password_file."


def make_source(
    address: str, options: SourceOptions | None = None, *, name: str = "", base: Path = Path(), pace: Pace | None = None
) -> Source:
    """Check an address and make its source. Nothing is opened until `readings` is iterated."""
    from hw.links.pipes import SerialLink, TcpLink
    from hw.sources.live import LiveSource
    from hw.sources.ntrip import NtripLink, is_caster
    from hw.sources.played import PlayedFile

    options = options or SourceOptions()
    address = address.strip()
    if is_caster(address):
        source = LiveSource(link := NtripLink(address, options, base), options, name)
        link.facts = source.facts
        return source
    if "://" in address:
        return LiveSource(TcpLink(*parse_tcp(address, also="ntrip://HOST/MOUNTPOINT, ")), options, name)
    if port := serial_port_name(address.partition("?")[0] or address, base):
        return LiveSource(SerialLink(port), _with_baud_of(address, options), name)
    path = base / os.path.expanduser(address)
    if re.search(r"[@=]|:(?![\\/]|$)", address) and not glob.glob(str(path)) and not os.path.lexists(path):
        raise InputError(f"The source {without_secrets(address)!r} is no file. {_FORMS}")
    return PlayedFile(path, options, name, pace)


def _with_baud_of(address: str, options: SourceOptions) -> SourceOptions:
    """A serial port may carry its rate, as a radio's or an output's does."""
    _, asks, query = address.partition("?")
    found = re.fullmatch(r"baud=([0-9]{1,7})", query)
    if (asks and not found) or OTHER_PROGRAMS_FORM.fullmatch(address):
        raise InputError(f"{without_secrets(address)!r} is no serial port. Write it as in /dev/ttyUSB0?baud=57600.")
    if found and options.baud not in (None, int(found[1])):
        raise InputError(f"{address!r} has baud = {options.baud} beside it. Remove one of the two rates.")
    return replace(options, baud=int(found[1])) if found else options
