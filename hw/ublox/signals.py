"""Choosing the signals that a receiver tracks: what it has, of the constellations asked for, within its limits.

Variants can share their version strings, so the receiver is asked which keys it has, and only an acknowledgement
settles what it can do.
"""

from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

from hw.links.pipes import BITS_PER_BYTE
from hw.ublox.connection import Connection
from hw.ublox.messages import Identity

# Applies settings all at once, and says whether the receiver took them.
Apply = Callable[[Mapping[str, int]], Awaitable[bool]]


@dataclass(frozen=True, slots=True)
class _Constellation:
    name: str
    key: str
    most_in_view: int
    signals: Mapping[str, str]  # the name of each key: the first band, and then the others, the most useful first

    def setting(self, signal: str = "") -> str:
        return "_".join(filter(None, ("SIGNAL", self.key, signal, "ENA")))


_GPS = _Constellation("GPS", "GPS", 12, {"L1CA": "L1", "L2C": "L2C", "L5": "L5"})
_GALILEO = _Constellation("Galileo", "GAL", 11, {"E1": "E1", "E5B": "E5b", "E5A": "E5a"})
_QZSS = _Constellation("QZSS", "QZSS", 4, {"L1CA": "L1", "L2C": "L2C", "L5": "L5"})
_BEIDOU = _Constellation("BeiDou", "BDS", 24, {"B1": "B1I", "B2A": "B2a", "B3": "B3I", "B2": "B2I", "B1C": "B1C"})
_CONSTELLATIONS = (_GPS, _GALILEO, _QZSS, _BEIDOU)  # the last gets the room that is left
_NEVER_USED = ("SIGNAL_GLO_ENA", "SIGNAL_SBAS_ENA", "SIGNAL_NAVIC_ENA", "SIGNAL_GAL_E6_ENA")

# The least that an F9P's data sheets promise with four constellations and no RTK, by PX4-GPSDrivers' pull request 174.
_F9_RATE_WITH_BEIDOU_HZ = 7.0
_USABLE_SHARE_OF_LINE = 0.8
_BYTES_PER_EPOCH = 200  # the head of RXM-RAWX, and the status messages
_BYTES_PER_MEASUREMENT = 32
_NAVIGATION_BYTES_PER_SIGNAL_S = 15


@dataclass(slots=True)
class Choice:
    tracked: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the signals' names, by constellation
    left_off: list[str] = field(default_factory=list)  # what was asked for and is not tracked, why, and the remedy

    def __str__(self) -> str:
        return ", ".join(f"{name} {'+'.join(signals)}" for name, signals in self.tracked.items())


async def signal_names(connection: Connection) -> tuple[str, ...]:
    """Those that the receiver has a setting for. QZSS's have the names of GPS's."""
    known = await _known(connection)
    names = (name for one in _CONSTELLATIONS for key, name in one.signals.items() if one.setting(key) in known)
    return tuple(dict.fromkeys(names))


async def _known(connection: Connection) -> dict[str, int]:
    """The signal settings that the receiver has, with their values. One unknown key would void a whole request."""
    names = [one.setting(signal) for one in _CONSTELLATIONS for signal in ("", *one.signals)]
    known: dict[str, int] = {}
    for name in (*names, *_NEVER_USED):
        known |= await connection.get([name]) or {}
    return known


async def choose(
    connection: Connection, apply: Apply, identity: Identity, systems: Collection[str], rate_hz: float, baud: int | None
) -> Choice:
    """`systems` are in lower case, and `baud` is None on USB."""
    known, choice = await _known(connection), Choice()
    await _switch_off(apply, [name for name in _NEVER_USED if known.get(name)])
    wanted = [one for one in _CONSTELLATIONS if one.name.lower() in systems]
    # u-blox wants GPS and QZSS on together, against cross-correlation between their codes.
    needed = [*wanted, _GPS, _QZSS] if _GPS in wanted or _QZSS in wanted else wanted
    room = _room_for_signals(rate_hz, baud)
    for one in (one for one in _CONSTELLATIONS if one in needed):
        yields = one is _BEIDOU and bool(choice.tracked)
        if yields and "F9" in identity.model and rate_hz > _F9_RATE_WITH_BEIDOU_HZ:
            choice.left_off.append(
                f"BeiDou is left off: with it, the {identity.model} may not keep up {rate_hz:g} Hz. "
                "Lower rate_hz to 5, or leave beidou out of `systems`."
            )
            continue
        most = int(room // one.most_in_view) if yields and baud else len(one.signals)
        signals = await _switch_on(apply, one, known, most) if most > 1 else ()  # one band alone is often refused
        if signals:
            choice.tracked[one.name] = tuple(one.signals[key] for key in signals)
            room -= one.most_in_view * len(signals)
        missing = [name for key, name in one.signals.items() if one.setting(key) in known and key not in signals]
        if missing and len(signals) + len(missing) > most:
            what = f"BeiDou's {' and '.join(missing)}" if signals else "BeiDou"
            choice.left_off.append(
                f"The driver leaves {what} off: {baud} baud cannot carry more at {rate_hz:g} Hz. "
                "Use USB or a higher `baud`, or leave beidou out of `systems`."
            )
        elif not signals and one in wanted:
            first = next(iter(one.signals.values()))
            choice.left_off.append(
                f"{one.name} is left off: the {identity.model} ({identity.firmware}) refuses its {first}. "
                f"Update the firmware, or leave {one.name.lower()} out of `systems`."
            )
    if choice.tracked:
        unused = (one.setting() for one in _CONSTELLATIONS if one.name not in choice.tracked)
        await _switch_off(apply, [name for name in unused if known.get(name)])
    return choice


def _room_for_signals(rate_hz: float, baud: int | None) -> float:
    spare_bytes_s = _USABLE_SHARE_OF_LINE * (baud or 0) / BITS_PER_BYTE - rate_hz * _BYTES_PER_EPOCH
    return spare_bytes_s / (rate_hz * _BYTES_PER_MEASUREMENT + _NAVIGATION_BYTES_PER_SIGNAL_S)


async def _switch_on(apply: Apply, one: _Constellation, known: Mapping[str, int], most: int) -> tuple[str, ...]:
    """The keys of the best set of at most `most` signals that the receiver takes; none if it takes none."""
    for signals in dict.fromkeys(_signal_sets(one, known)):
        # A constellation's signals go in one message: enabling only one of them can be refused.
        touched = [key for key in one.signals if key in signals or known.get(one.setting(key))]
        settings = {one.setting(): 1} | {one.setting(key): int(key in signals) for key in touched}
        if len(signals) <= most and await apply(settings):
            return signals
    return ()


def _signal_sets(one: _Constellation, known: Mapping[str, int]) -> Iterator[tuple[str, ...]]:
    """The best first. Firmware can have a key for a band that its hardware lacks, or take one second band at a time."""
    first, *others = one.signals
    if one.setting(first) not in known:
        return
    others = [key for key in others if one.setting(key) in known]
    yield (first, *others)
    on_now = [key for key in others if known[one.setting(key)]]
    yield from ((first, *on_now[:count]) for count in range(len(on_now), 0, -1))
    yield from ((first, key) for key in others)
    yield (first,)


async def _switch_off(apply: Apply, names: list[str]) -> None:
    if names and not await apply(dict.fromkeys(names, 0)):
        for name in names:
            await apply({name: 0})
