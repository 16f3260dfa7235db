"""Where measurements come from: a serial port, a TCP stream, an NTRIP caster or a played file, behind one interface."""

import glob
import os
import re
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.secret_files import without_secrets
from hw.links.addresses import parse_tcp, serial_port_name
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
    if port := serial_port_name(address, base):
        return LiveSource(SerialLink(port), options, name)
    path = base / os.path.expanduser(address)
    if re.search(r"[@=]|:(?![\\/]|$)", address) and not glob.glob(str(path)) and not os.path.lexists(path):
        raise InputError(f"The source {without_secrets(address)!r} is no file. {_FORMS}")
    return PlayedFile(path, options, name, pace)
