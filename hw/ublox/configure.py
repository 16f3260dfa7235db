"""Setting a receiver up for GBAS. Everything goes to RAM, so a power cycle gives its owner's settings back.

Output settings change on our own port only. The rate, the signals and the dynamic model are common to all ports.
"""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial

from hw.links.pipes import LinkError
from hw.ublox import RATE_HZ, messages, signals
from hw.ublox.connection import FAST_BAUD, Connection
from hw.ublox.messages import Identity

_FASTER_BAUD = 460_800  # at 10 Hz, three bands would fill the usual rate, and each epoch would take 90 ms to arrive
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
_USE_GEOSTATIONARY = {"BDS_USE_GEO_PRN": 1}


@dataclass(slots=True)
class Setup:
    """How it went."""

    port: str
    baud: int | None = None  # of the receiver's UART, if we are known to be on one
    checks_antenna: bool = False  # otherwise it reports a missing antenna as good
    reports_status: bool = False
    signals: str = ""  # what it tracks, in words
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


async def check(
    connection: Connection, identity: Identity, *, systems: Collection[str], baud: int | None, rate_hz: float
) -> Setup:
    """Whether `configure` can be expected to work, and what it would leave off. It only asks, and changes nothing."""
    setup = Setup(await _find_port(connection, identity))
    if await connection.get(required := _required(setup.port, rate_hz)) is None:
        raise _refusal(identity, [name for name in required if not await connection.get([name])], rate_hz)
    setup.checks_antenna = await connection.get(_OPEN_DETECTION) == _OPEN_DETECTION

    async def assume_taken(settings: Mapping[str, int]) -> bool:
        return True

    baud = _wanted_baud(connection, setup.port, baud, rate_hz) or await _present_baud(connection, setup.port)
    setup.warnings += (await signals.choose(connection, assume_taken, identity, systems, rate_hz, baud)).left_off
    return setup


async def configure(
    connection: Connection,
    identity: Identity,
    *,
    systems: Collection[str],
    airborne: bool,
    l5_health_override: bool,
    baud: int | None,
    rate_hz: float,
    keeps_own_fix: bool = False,
) -> Setup:
    """With `keeps_own_fix` the vehicle may be flying on that fix, so its signals and dynamic model are left alone."""
    setup = Setup(await _find_port(connection, identity))
    if baud := _wanted_baud(connection, setup.port, baud, rate_hz):
        await _raise_baud(connection, setup.port, baud)
    setup.baud = await _present_baud(connection, setup.port)
    setup.checks_antenna = await connection.get(_OPEN_DETECTION) == _OPEN_DETECTION
    optional = _optional(setup.port, airborne, rate_hz)
    if keeps_own_fix:
        del optional["NAVSPG_DYNMODEL"]
        optional[f"MSGOUT_UBX_NAV_PVT_{setup.port}"] = 1
        setup.signals = "the signals that its owner has chosen"
    else:
        await _choose_signals(connection, identity, setup, systems, rate_hz, l5_health_override)
    setup.skipped += await _apply(connection, optional)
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


def _wanted_baud(connection: Connection, port: str, chosen: int | None, rate_hz: float) -> int | None:
    """None where the line's rate is not ours to set."""
    if not connection.link.baud or port == "USB":
        return None
    return chosen or max(connection.link.baud, _FASTER_BAUD if rate_hz > RATE_HZ else FAST_BAUD)


async def _present_baud(connection: Connection, port: str) -> int | None:
    rate = await connection.get([f"{port}_BAUDRATE"]) if port in _UARTS else None
    return rate[f"{port}_BAUDRATE"] if rate else None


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


async def _choose_signals(
    connection: Connection, identity: Identity, setup: Setup, systems: Collection[str], rate_hz: float, override: bool
) -> None:
    if override:
        applied = await _set(connection, {"SIGNAL_HEALTH_L5": 1})
        setup.warnings.append(
            "l5_health_override is on: GPS L5 is used although the satellites flag it as unhealthy."
            if applied
            else "The receiver refuses l5_health_override (CFG_SIGNAL_HEALTH_L5). Any GPS L5 that it sends is used, "
            "although flagged as unhealthy. Remove the setting if it has no L5."
        )
    choice = await signals.choose(connection, partial(_set, connection), identity, systems, rate_hz, setup.baud)
    if not choice.tracked:
        detail = f"the {identity.model} ({identity.firmware}) tracks none of {', '.join(systems)}"
        raise LinkError(detail, "Name other `systems`, or update its firmware.", _REFUSED_RETRY_S)
    setup.signals = str(choice)
    setup.warnings += choice.left_off
    if "BeiDou" in choice.tracked:
        await _set(connection, _USE_GEOSTATIONARY)  # early firmware has no such key
    if all(len(names) == 1 for names in choice.tracked.values()):
        setup.warnings.append("The receiver has no second frequency, so only SFCS is possible. Use a ZED-F9P.")
    if "L5" in (gps := choice.tracked.get("GPS", ())) and not override:
        await _set(connection, {"SIGNAL_HEALTH_L5": 0})  # an earlier run may have left it on
        if "L2C" not in gps:
            setup.warnings.append(
                "GPS satellites flag L5 as unhealthy, so GPS has only one frequency. "
                "Set l5_health_override = true to use GPS L5 regardless."
            )
