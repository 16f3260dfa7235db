"""The UBX messages of configuration and status, through pyubx2. Settings go by pyubx2's names, less "CFG_"."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pynmeagps import NMEAReader
from pyubx2 import POLL, SET_LAYER_RAM, UBXMessage, UBXReader

# A message's kind is its class and id.
ACK, NAK = b"\x05\x01", b"\x05\x00"
CFG_PRT, CFG_VALGET = b"\x06\x00", b"\x06\x8b"
MON_VER, MON_COMMS, MON_RF = b"\x0a\x04", b"\x0a\x36", b"\x0a\x38"
NAV_PVT = b"\x01\x07"
SEC_UNIQID, SEC_SIG = b"\x27\x03", b"\x27\x09"

_PORTS = {1: "UART1", 2: "UART2", 3: "USB"}
_OUTPUT_PORTS = {2: "UART1", 3: "UART2", 4: "USB"}  # MON-COMMS counts from "unknown"
_ANTENNA = {2: "ok", 3: "short", 4: "open"}
_JAMMING = {1: "ok", 2: "warning", 3: "critical"}
_RF_BLOCK_BYTES = (20, 24)
_FIXES_WITH_HEIGHT = (3, 4)  # in three dimensions, and with dead reckoning; base mode keeps the position of its survey
_GGA_WITHOUT_POSITION = (None, "", 0, 7)  # no fix, or base mode
MAX_GEOID_M = 120


@dataclass(frozen=True, slots=True)
class Identity:
    model: str
    firmware: str
    protocol: float | None
    unique_id: str = ""


def kind_of(frame: bytes) -> bytes:
    return frame[2:4] if frame.startswith(b"\xb5\x62") else b""


def payload_of(frame: bytes) -> bytes:
    return frame[6:-2]


def poll(kind: bytes) -> bytes:
    return UBXMessage(kind[:1], kind[1:], POLL, payload=b"").serialize()


def set_in_ram(settings: Mapping[str, int]) -> bytes:
    # pyubx2 wants bytes for a bit field, and the only ones that we set are one byte long.
    pairs = [(f"CFG_{name}", bytes([value]) if "INFMSG" in name else value) for name, value in settings.items()]
    return UBXMessage.config_set(SET_LAYER_RAM, 0, pairs).serialize()


def get_from_ram(names: Iterable[str]) -> bytes:
    return UBXMessage.config_poll(0, 0, [f"CFG_{name}" for name in names]).serialize()


def _parse(frame: bytes) -> Any:
    """None for a frame that cannot be read: a status message is never worth stopping the measurements for."""
    try:
        return UBXReader.parse(frame) if kind_of(frame) else NMEAReader.parse(frame)
    except Exception:
        return None


def read_values(frame: bytes) -> dict[str, int]:
    fields = getattr(_parse(frame), "__dict__", {})
    return {
        name.removeprefix("CFG_"): int.from_bytes(value, "little") if isinstance(value, bytes) else value
        for name, value in fields.items()
        if name.startswith("CFG_")
    }


def _text(raw: bytes) -> str:
    return "".join(chr(byte) for byte in raw.partition(b"\0")[0] if 32 <= byte < 127).strip()


def read_identity(frame: bytes) -> Identity:
    payload = payload_of(frame)
    strings = [_text(payload[start : start + 30]) for start in range(40, len(payload), 30)]

    def named(prefix: str) -> str:
        return next((text[len(prefix) + 1 :] for text in strings if text.startswith(prefix)), "")

    try:
        protocol = float(named("PROTVER"))
    except ValueError:
        protocol = None
    hardware = _text(payload[30:40])
    model = named("MOD") or ("ZED-X20P" if hardware == "000B0000" else f"u-blox {hardware}")
    return Identity(model, named("FWVER") or _text(payload[:30]), protocol)


def read_unique_id(frame: bytes) -> str:
    payload = payload_of(frame)
    return payload[4 : 9 if payload[:1] == b"\x01" else 10].hex()


def read_port(frame: bytes) -> str | None:
    """The port that a CFG-PRT or a MON-COMMS left by."""
    if kind_of(frame) == MON_COMMS:
        return _OUTPUT_PORTS.get(getattr(_parse(frame), "outputPort", 0))
    return _PORTS.get(frame[6]) if payload_of(frame) else None


def read_health(frame: bytes) -> dict[str, str]:
    """What a frame says of `antenna` and `jamming`, if anything."""
    if kind_of(frame) == MON_RF:
        return _read_rf(payload_of(frame))
    if kind_of(frame) == SEC_SIG and getattr(message := _parse(frame), "jamDetEnabled", False):
        return {"jamming": _JAMMING.get(message.jammingState, "unknown")}
    return {}


def _read_rf(payload: bytes) -> dict[str, str]:
    """Read by hand, since pyubx2 knows only one of the two block lengths that firmware uses."""
    count = payload[1] if len(payload) > 4 else 0
    if not count or (len(payload) - 4) / count not in _RF_BLOCK_BYTES:
        return {}
    starts = range(4, len(payload), (len(payload) - 4) // count)
    health = {"antenna": _ANTENNA.get(max(payload[start + 2] for start in starts), "unknown")}
    # From HPG 1.50 this state is always 0, which is no news rather than good news.
    if jamming := max(payload[start + 1] & 3 for start in starts):
        health["jamming"] = _JAMMING[jamming]
    return health


def read_geoid_m(frame: bytes) -> float | None:
    """The sea above the ellipsoid, from a NAV-PVT or a GGA. Without a fix they hold that of some other place."""
    geoid_m = None
    if kind_of(frame) == NAV_PVT and hasattr(pvt := _parse(frame), "hMSL"):
        if pvt.fixType in _FIXES_WITH_HEIGHT and not getattr(pvt, "invalidLlh", False):
            geoid_m = (pvt.height - pvt.hMSL) / 1000
    elif (
        frame[:1] + frame[3:6] == b"$GGA"
        and getattr(gga := _parse(frame), "quality", None) not in _GGA_WITHOUT_POSITION
    ):
        geoid_m = getattr(gga, "sep", None)
    return geoid_m if isinstance(geoid_m, float) and abs(geoid_m) <= MAX_GEOID_M else None


def says_buffer_full(frame: bytes) -> bool:
    """The complaint comes as a UBX-INF message or as an NMEA text."""
    return b"txbuf" in frame and (kind_of(frame)[:1] == b"\x04" or frame[3:6] == b"TXT")
