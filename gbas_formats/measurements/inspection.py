"""What a file holds, and what it lacks for GBAS."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gbas_core import gps_time
from gbas_core.arrays import Bools
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.observations import Batch, Observations
from gbas_core.signals import SECOND_BANDS, SIGNALS, SLOTS, Band, System, satellite_name, slots_of, systems_of
from gbas_core.time_tags import tag_mismatch
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import ANY_SYSTEM, BANDS, SYSTEM_NAMES
from gbas_formats.measurements.files import read_batches
from gbas_formats.rtcm.records import EPHEMERIS_NUMBERS

_SETTLING_S = 200.0  # two time constants of the smoothing filters
_LONGEST_INTERVAL_S = 30.0
_FEWEST_SATELLITES = 4
_KEPT_EPHEMERIDES = 20_000  # a few days' worth


@dataclass(frozen=True, slots=True)
class Signal:
    name: str
    rinex_code: str
    satellites: int
    carrier_fraction: float  # of the codes, those that have a carrier with them


@dataclass(frozen=True, slots=True)
class Inspection:
    format: str
    rinex_version: str | None
    compression: list[str]
    epochs: int
    interval_s: float | None  # the most common one
    missing_epochs: int
    start_gps: str | None
    end_gps: str | None
    satellites: list[str]  # those measured; in a file without measurements, those with an ephemeris
    other_satellites: list[str]
    other_signals: list[str]
    signals: list[str]
    signal_details: list[Signal]
    ephemerides: int
    position_ecef_m: tuple[float, float, float] | None
    skipped_bytes: int
    warnings: list[str]
    lacks: list[str]
    files: list[str]  # in time order


class _Tally:
    def __init__(self) -> None:
        self.epochs = self.ephemerides = self.thin_epochs = 0
        self.ends_s: list[float] = []
        self.steps_s: Counter[float] = Counter()
        self.codes, self.carriers = np.zeros((2, len(BANDS), SLOTS), int)
        self.latest = Observations.empty()
        self.latest_ephemerides: deque[Ephemeris] = deque(maxlen=_KEPT_EPHEMERIDES)
        self.has_ephemeris = np.zeros(SLOTS, bool)

    def add(self, batch: Batch) -> None:
        self.ephemerides += len(batch.ephemerides)
        self.has_ephemeris[[item.satellite for item in batch.ephemerides]] = True
        self.latest_ephemerides.extend(batch.ephemerides)
        if not len(observations := batch.observations):
            return
        self.latest = observations
        self.epochs += len(observations)
        self.steps_s.update(np.diff(np.append(self.ends_s[1:], observations.time_s)).round(2).tolist())
        self.ends_s = [*(self.ends_s[:1] or observations.time_s[:1].tolist()), float(observations.time_s[-1])]
        in_view = np.zeros(len(observations), int)
        for band, track in observations.tracks.items():
            coded = np.isfinite(track.code_m)
            where = BANDS.index(band), observations.satellites
            self.codes[where] += coded.sum(axis=0)
            self.carriers[where] += (coded & ~np.isnan(track.carrier_m)).sum(axis=0)
            if band == Band.L1:
                in_view = coded.sum(axis=1)
        self.thin_epochs += int((in_view < _FEWEST_SATELLITES).sum())

    @property
    def interval_s(self) -> float | None:
        return next((step_s for step_s, _ in self.steps_s.most_common() if step_s), None)

    @property
    def missing_epochs(self) -> int:
        usual_s = self.interval_s or np.inf
        return sum(max(round(step_s / usual_s) - 1, 0) * count for step_s, count in self.steps_s.items())


def inspect_file(path: Path | str, progress: Callable[[float], None] | None = None) -> Inspection:
    facts = FileFacts()
    batches = read_batches(path, progress, warn=lambda message: None, facts=facts, moving=True, any_content=True)
    return inspect_batches(batches, facts)


def inspect_batches(batches: Iterable[Batch], facts: FileFacts) -> Inspection:
    """`facts` is complete once the batches have been read."""
    tally = _Tally()
    for batch in batches:
        tally.add(batch)
    signals = _signals(tally, facts)
    store = EphemerisStore()
    store.add(replace(item, from_file=True) for item in (tally.latest_ephemerides if tally.epochs else ()))
    findings = (facts.station_change_m and facts.station_change, tag_mismatch(tally.latest, store))
    return Inspection(
        format=facts.format,
        rinex_version=facts.rinex_version,
        compression=facts.compression,
        epochs=tally.epochs,
        interval_s=tally.interval_s,
        missing_epochs=tally.missing_epochs,
        start_gps=_date(tally.ends_s[0]) if tally.epochs else None,
        end_gps=_date(tally.ends_s[1]) if tally.epochs else None,
        satellites=_names(tally.codes.sum(axis=0) > 0 if tally.epochs else tally.has_ephemeris),
        other_satellites=sorted(facts.other_satellites),
        other_signals=sorted(facts.other_signals),
        signals=[signal.name for signal in signals],
        signal_details=signals,
        ephemerides=tally.ephemerides,
        position_ecef_m=facts.position_ecef_m,
        skipped_bytes=facts.skipped_bytes,
        warnings=[*facts.warnings, *(text for text in findings if text)],
        lacks=_lacks(tally, facts) if tally.codes.any() else [_no_measurements(tally, facts)],
        files=list(map(str, facts.files)),
    )


def _date(time_s: float) -> str:
    return gps_time.to_calendar(time_s + 0.0005).isoformat(" ", "milliseconds")  # which cuts rather than rounds


def _names(chosen: Bools) -> list[str]:
    return [satellite_name(satellite) for satellite in np.flatnonzero(chosen).tolist()]


def _signals(tally: _Tally, facts: FileFacts) -> list[Signal]:
    signals = []
    for (system, band), signal in sorted(SIGNALS.items(), key=lambda item: (item[0][0], -item[1].frequency_hz)):
        name = f"{SYSTEM_NAMES[system]} {signal.name}"
        where = BANDS.index(band), slots_of(system)
        if (codes := tally.codes[where]).any():
            fraction = round(float(tally.carriers[where].sum() / codes.sum()), 3)
            code = facts.codes.setdefault((system, band), signal.rinex[0])  # a recording does not keep the component
            signals.append(Signal(name, code, int(np.count_nonzero(codes)), fraction))
    return signals


def _no_measurements(tally: _Tally, facts: FileFacts) -> str:
    remedy = {
        "rinex": "Use it as --nav beside an observation file." if tally.ephemerides else "Convert the recording again.",
        "rtcm3": "Choose a stream with MSM4 to MSM7.",
    }.get(facts.format, "Enable RXM-RAWX and RXM-SFRBX on the receiver, give it a view of the sky, and record again.")
    return f"Measurements of {ANY_SYSTEM}{' that can be used' if facts.unusable else ''}. {facts.unusable or remedy}"


def _ephemeris_remedy(systems: set[int], facts: FileFacts) -> str:
    """For satellites of these constellations that have no ephemeris."""
    other_way = ""
    if facts.format == "rtcm3" and systems:
        numbers = [str(EPHEMERIS_NUMBERS[System(system)]) for system in sorted(systems)]
        other_way = f", or add message{'s' * (len(numbers) > 1)} {' and '.join(numbers)}"
    elif facts.format == "ubx" and not (facts.messages.decoded or facts.messages.undecoded):
        other_way = ", or enable RXM-SFRBX"
    return f"Give a navigation file with --nav{other_way}."


def _lacks(tally: _Tally, facts: FileFacts) -> list[str]:
    l1, second = BANDS.index(Band.L1), [BANDS.index(band) for band in SECOND_BANDS]
    without = tally.codes[l1].astype(bool) & ~tally.has_ephemeris
    orphans = _names(without)
    remedy = _ephemeris_remedy(set(systems_of(np.flatnonzero(without)).tolist()), facts)
    length_s = tally.ends_s[1] - tally.ends_s[0]
    checks = [
        (not tally.ephemerides, f"Ephemerides. {remedy}"),
        (tally.ephemerides and orphans, f"Ephemerides for {' '.join(orphans)}. {remedy}"),
        (not tally.carriers[l1].any(), "L1, E1 or B1I code with its carrier, which every mode needs."),
        (
            not (tally.carriers[second].any(axis=0) & (tally.carriers[l1] > 0)).any(),
            "A second frequency. Only SFCS can run, which does not protect against an ionosphere front.",
        ),
        (
            tally.thin_epochs,
            f"Four satellites on L1, E1 or B1I, at {tally.thin_epochs:,} of its epochs. Check the view of the sky.",
        ),
        (
            (tally.interval_s or 0) > _LONGEST_INTERVAL_S,
            f"An interval of {_LONGEST_INTERVAL_S:g} s or less, which smoothing needs. Record at 2 Hz if you can.",
        ),
        (
            length_s < _SETTLING_S,
            f"Length: it lasts {length_s:.0f} s, and the filters take {_SETTLING_S:g} s to settle. Record for longer.",
        ),
        (
            tally.missing_epochs > 0.1 * tally.epochs,
            f"Continuity: {tally.missing_epochs:,} epochs are missing, and long gaps restart the filters. "
            "Check the cable and the baud rate.",
        ),
    ]
    return [text for applies, text in checks if applies]
