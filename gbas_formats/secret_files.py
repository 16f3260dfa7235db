"""Reading the small text files that hold passwords, keys and certificates, and keeping passwords out of print.

A password can be typed by mistake into an address, or into the setting that should only say where it is kept.
"""

import json
import os
import re
from pathlib import Path
from typing import Any

from gbas_core.errors import InputError

NOT_SHOWN = "NOT_SHOWN"

_SCHEME = re.compile(r"[a-z]+:/+", re.IGNORECASE)
# What a host, a port, a path and our own options are made of.
_PLAIN = re.compile(
    r"([a-z]:(?=[\\/]))?([\w./\\~-]|\[[0-9a-f:]*\]|:\d{1,5}(?![^/?])|[?&](?![^=]*(pass|pw|user))\w+=[\w.-]*(?![^&]))*",
    re.IGNORECASE,
)


def without_secrets(address: str) -> str:
    """As much of an address as cannot be a password, however malformed it is. A password may itself hold an @."""
    start = scheme.end() if (scheme := _SCHEME.match(address)) else 0
    plain = None if "@" in address else _PLAIN.match(address, start)
    end = plain.end() if plain else start
    return address[:end] + "..." * (end < len(address))


def variable_name(name: str) -> str:
    """The name of a secret's environment variable, but only if it is known to be one."""
    return name if name in os.environ or re.fullmatch("GBAS_[A-Z_]+", name) else NOT_SHOWN


def without_passwords(settings: Any, key: str = "") -> Any:
    """Settings as plain tables, less every value that could be a mistyped password."""
    if isinstance(settings, dict):
        return {name: without_passwords(value, name) for name, value in settings.items()}
    if isinstance(settings, list):
        return [without_passwords(value, key) for value in settings]
    if key == "source":
        return re.sub("://.*@", "://", settings)
    if key.endswith("_env"):
        return variable_name(settings)
    return NOT_SHOWN if key in ("password_file", "urls_file", "username") else settings


def password_place(variable: str, file: Path | None) -> str:
    """Where the settings say that a password is, for a message."""
    if file:
        return f"the file {file}" if os.path.exists(file) else "the file that password_file names"
    shown = variable_name(variable)
    return f"the environment variable {'that password_env names' if shown == NOT_SHOWN else shown}"


def read_password(file: Path, what: str) -> str:
    if not os.path.exists(file):
        raise InputError(f"password_file names no file. Put the {what} in a file, and give that file's name.")
    return read_secret(file, what)


def read_secret(path: Path, what: str, limit_bytes: int = 16_384) -> str:
    """The text letter for letter, less its line ends: nothing is normalised, and errors never quote it."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}. Check the path and its owner.") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: over {limit_bytes} bytes is too large for a {what}. Name the right file.")
    try:
        text = raw.decode(json.detect_encoding(raw))  # UTF-8, or the UTF-16 that PowerShell's ">" writes
    except UnicodeDecodeError:
        raise InputError(f"{path}: the {what} is not text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").strip("\n")
