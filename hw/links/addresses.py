"""The addresses that users type for receivers and outputs."""

import os
import re
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from gbas_core.errors import InputError
from gbas_formats.secret_files import without_secrets

# As MAVProxy and gpsd take them: "udp:HOST:PORT", "HOST:PORT" or "COM3,57600". Each would pass for a file or a port.
OTHER_PROGRAMS_FORM = re.compile(r"(tcp|udp)\w*:.*|[^/\\]*:\d+|(/dev/.*|COM\d+)[:,] ?\d{4,}", re.IGNORECASE)


def split_url(address: str, form: str) -> SplitResult:
    """Split an address that has a usable host, and a usable port if it has one."""
    try:
        parts = urlsplit(address)
        if parts.hostname and parts.port != 0 and parts.hostname.encode("idna") and not re.search(r"\s", address):
            return parts
    except ValueError:
        pass
    raise InputError(f"{without_secrets(address)!r} is not a usable address. Write {form}.")


def parse_tcp(address: str, also: str = "") -> tuple[str, int]:
    return parse_socket(address, "tcp", f"tcp://HOST:PORT, {also}a serial port or a file name")


def parse_socket(address: str, scheme: str, form: str) -> tuple[str, int]:
    parts = split_url(address, form)
    if parts.scheme != scheme or not parts.port or "@" in address or parts.path.strip("/") or parts.query:
        raise InputError(f"{without_secrets(address)!r} is not a usable address. Write {form}.")
    return str(parts.hostname), parts.port


def serial_port_name(address: str, base: Path = Path()) -> str | None:
    """The name to open if the address means a serial port, which may be unplugged just now."""
    if not address or "\0" in address:
        raise InputError(
            "Empty or binary text is not a usable address. Write a serial port, tcp://HOST:PORT or a file name."
        )
    if re.fullmatch(r"(\\\\\.\\)?COM\d+", address, re.IGNORECASE):
        return address
    path = base / os.path.expanduser(address)
    if os.path.isfile(path) or os.path.isdir(path):
        return None
    target = os.path.realpath(path)
    in_dev = target.startswith("/dev/") and not target.startswith("/dev/shm/")
    return str(path) if in_dev or path.is_char_device() else None
