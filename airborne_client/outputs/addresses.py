"""An output's address, with the options after its question mark."""

import contextlib
import math
import os
from collections.abc import Mapping
from pathlib import Path

from gbas_core.errors import InputError
from gbas_core.geodesy import to_geodetic
from gbas_formats.fix import Fix
from gbas_formats.geoid import geoid_height_m, load_grid
from gbas_formats.secret_files import without_secrets
from hw.links.addresses import OTHER_PROGRAMS_FORM, parse_socket, serial_port_name
from hw.links.pipes import SerialLink
from hw.links.radio import DatagramLink
from hw.links.sinks import LinkSink, Sink
from hw.sources import ReceiverStatus
from hw.sources.base import BAUD_RANGE
from hw.ublox.messages import MAX_GEOID_M

_COMMON = {"baud": BAUD_RANGE, "geoid_m": (-MAX_GEOID_M, MAX_GEOID_M)}


class OutputAddress:
    """`form` tells a user what to write. `further` holds the protocol's own options, with their ranges."""

    def __init__(self, text: str, protocol: str, form: str, further: Mapping[str, tuple[int, int]] = {}) -> None:
        self.place, _, query = (part.strip() for part in text.partition("?"))
        self.is_network = "://" in self.place
        self.name = f"{protocol} output {without_secrets(text.strip())!r}"
        self._protocol, self._form, self._ranges = protocol, form, {**_COMMON, **further}
        self.options: dict[str, float] = {}
        for option in filter(None, query.split("&")):
            self._add(*(part.strip() for part in option.partition("=")[::2]))
        if not self.is_network and OTHER_PROGRAMS_FORM.fullmatch(self.place):
            raise InputError(f"The {self.name} is not a usable address. Write {form}.")
        if self.is_network and "baud" in self.options:
            raise InputError(f"The {self.name} is no serial port. Remove baud.")
        self._receivers_geoid_m: float | None = None
        load_grid()

    def _add(self, name: str, value: str) -> None:
        if name not in self._ranges:
            raise InputError(f"The {self.name} has the unknown option {name!r}. There are {', '.join(self._ranges)}.")
        number, (low, high), whole = math.nan, self._ranges[name], name not in _COMMON
        with contextlib.suppress(ValueError):
            number = int(value) if whole else float(value)
        if not low <= number <= high:
            kind = "whole number" if whole else "number"
            raise InputError(f"In the {self.name}, {name} must be a {kind} from {low} to {high}.")
        if self.options.setdefault(name, number) != number:
            raise InputError(f"The {self.name} has two values for {name}. Remove one.")

    def socket(self, scheme: str) -> tuple[str, int]:
        return parse_socket(self.place, scheme, self._form)

    def udp_or_serial(self, base: Path, usual_baud: int) -> Sink | None:
        if self.place.lower().startswith("udp://"):
            return LinkSink(DatagramLink(*self.socket("udp"), listens=False), self._protocol)
        if not self.is_network and ((port := serial_port_name(self.place, base)) or "baud" in self.options):
            port = port or str(base / os.path.expanduser(self.place))
            return LinkSink(SerialLink(port, round(self.options.get("baud", usual_baud))), self._protocol)
        return None

    def geoid_m(self, receiver: ReceiverStatus, fix: Fix) -> float:
        """The user's value, or else the receiver's, which an autopilot's other GPS is likely to share, or else EGM96's.

        Receivers that have no model report exactly zero, so that value is passed over.
        """
        self._receivers_geoid_m = receiver.geoid_m or self._receivers_geoid_m
        if (geoid_m := self.options.get("geoid_m", self._receivers_geoid_m)) is not None:
            return geoid_m
        return float(geoid_height_m(*to_geodetic(fix.position_ecef_m)[:2])) if fix.has_position else 0.0

    def awaits_geoid(self, receiver: ReceiverStatus) -> bool:
        """Whether the receiver is about to report its own value, at which the height could step by metres."""
        return "geoid_m" not in self.options and receiver.tells_geoid and receiver.geoid_m is None
