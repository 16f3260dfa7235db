"""Setting a receiver up for GBAS. Everything goes to RAM, so a power cycle gives its owner's settings back.

Output settings change on our own port only. The rate, the signals and the dynamic model are common to all ports.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from hw.links.pipes import LinkError
from hw.ublox import RATE_HZ, messages
from hw.ublox.connection import FAST_BAUD, Connection
from hw.ublox.messages import Identity

_FASTER_BAUD = 460_800  # at 10 Hz, three bands would fill the usual rate, and each epoch would take 90 ms to arrive
_RATE_WITH_ALL_SYSTEMS_HZ = 2.0  # above it, or on a UART, unused constellations would cost epochs
_FIRST_PROTOCOL_WITH_KEYS = 27.0
_FIRST_PROTOCOL_WITH_OUTPUT_PORT = 40.0  # before it, those bits of MON-COMMS are not to be trusted
_STATIONARY, _AIRBORNE_2G = 2, 7
_ERRORS_AND_WARNINGS = 0b11
_SIGNAL_RESTART_S = 0.5
_BAUD_CHANGE_S = 0.2
_REFUSED_RETRY_S = 10.0

_BY_HAND = "Enable RXM-RAWX and RXM-SFRBX with u-center, save them, and set listen_only = true."

_UARTS = ("UART1", "UART2")
_OPEN_DETECTION = {"HW_ANT_CFG_OPENDET": 1}
_L1 = {"SIGNAL_GPS_ENA": 1, "SIGNAL_GPS_L1CA_ENA": 1, "SIGNAL_GAL_ENA": 1, "SIGNAL_GAL_E1_ENA": 1}
_L2 = {"SIGNAL_GPS_L2C_ENA": 1, "SIGNAL_GAL_E5B_ENA": 1}
_L5 = {"SIGNAL_GPS_L5_ENA": 1, "SIGNAL_GAL_E5A_ENA": 1}
# QZSS is left alone: u-blox wants it on together with GPS, against cross-correlation.
_UNUSED_SYSTEMS = {f"SIGNAL_{system}_ENA": 0 for system in ("GLO", "BDS", "SBAS")}


@dataclass(slots=True)
class Setup:
    """How it went."""

    port: str
    baud: int | None = None  # of the receiver's UART, if we are known to be on one
    checks_antenna: bool = False  # otherwise it reports a missing antenna as good
    reports_status: bool = False
    skipped: list[str] = field(default_factory=list)  # optional settings that were refused
    warnings: list[str] = field(default_factory=list)


async def allow_answers(connection: Connection) -> Identity | None:
    """A receiver whose UBX output is off on our port cannot say which port that is, so they are tried in turn.

    This is the last resort for one that neither answers nor measures. Switching the protocol on starts no message.
    """
    link = connection.link
    for port in ("USB",) if link.native_usb else _UARTS if link.baud else (*_UARTS, "USB"):
        link.write(messages.set_in_ram({f"{port}OUTPROT_UBX": 1}))
        if identity := await connection.identify(tries=1):
            return identity
    return None


async def check(connection: Connection, identity: Identity, rate_hz: float) -> Setup:
    """Whether `configure` can be expected to work. It only asks, and changes nothing."""
    setup = Setup(await _find_port(connection, identity))
    if await connection.get(required := _required(setup.port, rate_hz)) is None:
        raise _refusal(identity, [name for name in required if not await connection.get([name])], rate_hz)
    setup.checks_antenna = await connection.get(_OPEN_DETECTION) == _OPEN_DETECTION
    return setup


async def configure(
    connection: Connection,
    identity: Identity,
    *,
    airborne: bool,
    l5_health_override: bool,
    baud: int | None,
    rate_hz: float,
) -> Setup:
    setup = Setup(await _find_port(connection, identity))
    if connection.link.baud and setup.port != "USB":
        least_baud = _FASTER_BAUD if rate_hz > RATE_HZ else FAST_BAUD
        await _raise_baud(connection, setup.port, baud or max(connection.link.baud, least_baud))
    if setup.port in _UARTS and (rate := await connection.get([f"{setup.port}_BAUDRATE"])):
        setup.baud = rate[f"{setup.port}_BAUDRATE"]
    setup.checks_antenna = await connection.get(_OPEN_DETECTION) == _OPEN_DETECTION
    await _choose_signals(connection, identity, setup, l5_health_override)
    if setup.port != "USB" or rate_hz > _RATE_WITH_ALL_SYSTEMS_HZ:
        setup.skipped += await _apply(connection, _UNUSED_SYSTEMS)
    setup.skipped += await _apply(connection, _optional(setup.port, airborne, rate_hz))
    if airborne and (await connection.get(["TMODE_MODE"]) or {}).get("TMODE_MODE"):
        setup.warnings.append(
            "The receiver is in base mode, so it assumes that it stands still and tells no geoid. "
            "Switch CFG_TMODE_MODE off with u-center before it flies."
        )
    setup.reports_status = not any("MON_RF" in name for name in setup.skipped)
    required = _required(setup.port, rate_hz)
    if refused := await _apply(connection, required):
        raise _refusal(identity, refused, rate_hz)
    # An acknowledgement names no request, so a very late one can be taken for another's. Reading back cannot.
    found = await connection.get(required)
    if wrong := [name for name, value in required.items() if found and found[name] != value]:
        raise _refusal(identity, wrong, rate_hz)
    return setup


def _required(port: str, rate_hz: float) -> dict[str, int]:
    outputs = {f"MSGOUT_UBX_RXM_{message}_{port}": 1 for message in ("RAWX", "SFRBX")}
    return {"RATE_MEAS": round(1000 / rate_hz), "RATE_NAV": 1, **outputs}


def _optional(port: str, airborne: bool, rate_hz: float) -> dict[str, int]:
    each_second = round(rate_hz)
    return {
        "RATE_TIMEREF": 1,
        "NAVSPG_DYNMODEL": _AIRBORNE_2G if airborne else _STATIONARY,
        "ITFM_ENABLE": 1,
        f"{port}OUTPROT_NMEA": 0,
        f"{port}OUTPROT_RTCM3X": 0,  # a former base station would send every measurement twice
        f"INFMSG_UBX_{port}": _ERRORS_AND_WARNINGS,
        f"MSGOUT_UBX_MON_RF_{port}": each_second,
        # The spoofing flag may be up for a single epoch. Older firmware has it in NAV-STATUS alone.
        f"MSGOUT_UBX_SEC_SIG_{port}": 1,
        f"MSGOUT_UBX_NAV_STATUS_{port}": 1,
    } | ({f"MSGOUT_UBX_NAV_PVT_{port}": each_second} if airborne else {})  # for its geoid


def _refusal(identity: Identity, names: list[str], rate_hz: float = RATE_HZ) -> LinkError:
    return LinkError(
        f"the {identity.model} ({identity.firmware}) refuses {', '.join(f'CFG_{name}' for name in names)}",
        f"GBAS needs a receiver with raw measurements at {rate_hz:g} Hz, such as a ZED-F9P. "
        f"If it is one, update its firmware{' or lower rate_hz' if rate_hz > RATE_HZ else ''}.",
        _REFUSED_RETRY_S,
    )


async def _find_port(connection: Connection, identity: Identity) -> str:
    """Which of the receiver's ports we are on, since each has its own output settings."""
    if identity.protocol is not None and identity.protocol < _FIRST_PROTOCOL_WITH_KEYS:
        detail = f"the {identity.model} ({identity.firmware}) is older than generation 9, and cannot be configured here"
        raise LinkError(detail, _BY_HAND, _REFUSED_RETRY_S)
    if connection.link.native_usb:
        return "USB"
    kinds = [messages.CFG_PRT]
    if identity.protocol is None or identity.protocol >= _FIRST_PROTOCOL_WITH_OUTPUT_PORT:
        kinds.append(messages.MON_COMMS)  # an X20P refuses CFG-PRT
    for kind in kinds:
        if (answer := await connection.poll(kind, tries=2)) and (port := messages.read_port(answer)):
            return port
    raise LinkError("the receiver does not say which of its ports this is", _BY_HAND, _REFUSED_RETRY_S)


async def _raise_baud(connection: Connection, port: str, baud: int) -> None:
    link = connection.link
    if baud == link.baud:
        return
    # The acknowledgement may be lost in the change, so the proof is an answer at the new rate.
    if await connection.set({f"{port}_BAUDRATE": baud}, tries=1, patience_s=_BAUD_CHANGE_S) is False:
        raise LinkError(f"the receiver refuses {baud} baud", "Set `baud` to 115200, 230400 or 460800, or omit it.")
    await asyncio.sleep(0.1)
    await link.set_baud(baud)
    if await connection.poll(messages.MON_VER, tries=3):
        return
    raise LinkError(
        f"the receiver does not answer at {baud} baud",
        "Shorten the wires or use USB. Or power it off and on, and set baud = 115200.",
    )


async def _set(connection: Connection, settings: Mapping[str, int]) -> bool:
    restarts_tracking = any(name.startswith("SIGNAL") for name in settings)
    if restarts_tracking and await connection.get(settings) == settings:
        return True  # a restart would throw away the smoothing filters' history
    applied = await connection.set(settings)
    if applied is None:
        raise LinkError("the receiver stopped answering while it was being configured", "Check the cable.")
    if applied and restarts_tracking:
        await asyncio.sleep(_SIGNAL_RESTART_S)
    return applied


async def _apply(connection: Connection, settings: Mapping[str, int]) -> list[str]:
    """Apply what can be, and return the names of the rest. One unknown key voids a whole message."""
    if await _set(connection, settings):
        return []
    return [name for name, value in settings.items() if not await _set(connection, {name: value})]


def _second_bands(identity: Identity) -> list[dict[str, int]]:
    """The likeliest first. Variants can share their version strings, so only an acknowledgement settles it."""
    if "X20" in identity.model:
        return [_L2 | _L5, {"SIGNAL_GPS_L2C_ENA": 1} | _L5, _L5, _L2, {}]
    return [_L5, _L2, {}] if "L1L5" in identity.firmware else [_L2, _L5, {}]


async def _choose_signals(connection: Connection, identity: Identity, setup: Setup, override: bool) -> None:
    if override:
        applied = await _set(connection, {"SIGNAL_HEALTH_L5": 1})
        setup.warnings.append(
            "l5_health_override is on: GPS L5 is used although the satellites flag it as unhealthy."
            if applied
            else "The receiver refuses l5_health_override (CFG_SIGNAL_HEALTH_L5). Any GPS L5 that it sends is used, "
            "although flagged as unhealthy. Remove the setting if it has no L5."
        )
    for bands in _second_bands(identity):
        # A constellation's bands go in one message: enabling only one of them can be refused.
        if await _set(connection, _L1 | bands):
            break
    else:
        raise _refusal(identity, await _apply(connection, _L1) or list(_L1))
    if not bands:
        setup.warnings.append("The receiver has no second frequency, so only SFCS is possible. Use a ZED-F9P.")
    if "SIGNAL_GPS_L5_ENA" in bands and not override:
        await _set(connection, {"SIGNAL_HEALTH_L5": 0})  # an earlier run may have left it on
        if "SIGNAL_GPS_L2C_ENA" not in bands:
            setup.warnings.append(
                "GPS satellites flag L5 as unhealthy, so only Galileo has a second frequency. "
                "Set l5_health_override = true to use GPS L5 regardless."
            )
