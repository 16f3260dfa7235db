"""What a sample of measurements says about receivers, signals, positions and the computer's clock."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gbas_analysis.reports.findings import listed
from gbas_core.arrays import Bools
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import Position, as_position
from gbas_core.observations import Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SECOND_BANDS, Band, System, systems_of
from gbas_core.survey.absolute import CodePosition
from gbas_core.survey.relative import locate_from
from hw.sources import State
from lgf_service.position_check import describe_offset
from testbed.site_setup.findings import Finding, Grade
from testbed.site_setup.own_fix import contradicts, tolerance_m
from testbed.site_setup.sampling import Sample

_FEWEST_SATELLITES = 6  # one constellation's four unknowns, and two that the monitors may exclude
_STRONG_DBHZ = 42.0  # the best satellites reach 45 to 50 under an open sky
_BEST_SATELLITES = 4
_CLOCK_S = 2.0
_OFFSET_M = 0.1  # below this, a wrong offset is lost in the smoothed code's noise
_LARGE_OFFSET_M = 0.5


def check_receiver(sample: Sample, subject: str) -> Iterator[Finding]:
    source, status = sample.source, sample.source.status
    if source.file:
        if sample.first_s is None:
            yield Finding(Grade.PROBLEM, subject, f"{source.address} holds no measurements. See `gbas inspect`.")
        else:
            yield Finding(Grade.OK, subject, f"{source.address} is a recording of {sample.span_s:.0f} s.")
        yield from (Finding(Grade.WARNING, subject, text) for text in sample.warnings)
        return
    if status.state != State.RUNNING:
        remedy = status.remedy or "Check the antenna, and give it longer with --seconds."
        yield Finding(Grade.PROBLEM, subject, f"{source.address}: {status.detail}. {remedy}")
    else:
        facts = [status.model, status.firmware, status.unique_id and f"id {status.unique_id}"]
        facts += [
            f"{1 / status.interval_s:g} Hz" if status.interval_s and not status.polled else "",
            f"{status.baud} baud" * bool(status.baud),
        ]
        yield Finding(Grade.OK, subject, f"{source.address}: {', '.join(filter(None, facts)) or 'running'}.")
        if unknown := [item for item in ("antenna", "jamming") if getattr(status, item) == "unknown"]:
            yield Finding(Grade.UNCHECKED, subject, f"It does not report its {' or '.join(unknown)} state.")
    yield from (Finding(Grade.WARNING, subject, text) for text in status.warnings)
    if status.spoofing in ("indicated", "affirmed"):
        yield Finding(Grade.PROBLEM, subject, "Its spoofing flag is up, so there would be no service.")
    if status.lost_epochs > 1 and not status.polled:  # one can go as the port is opened
        text = f"{status.lost_epochs} epochs were lost, and {status.epochs} came. Check the cable or the network."
        yield Finding(Grade.WARNING, subject, text)


def check_signals(observations: Observations, subject: str) -> Iterator[Finding]:
    none = np.zeros((len(observations), len(observations.satellites)), bool)
    tracked = {band: np.isfinite(track.code_m + track.carrier_m) for band, track in observations.tracks.items()}
    first = tracked.get(Band.L1, none)
    both = first & np.any([tracked.get(band, none) for band in SECOND_BANDS], axis=0)
    recent = slice(len(observations) // 2, None)  # a receiver that has just started is still finding satellites

    def count(seen: Bools) -> int:
        return int(np.median(seen[recent].sum(axis=1)))

    systems = systems_of(observations.satellites)
    counts = {CONSTELLATIONS[system].name: count(first[:, systems == system]) for system in System}
    numbers = listed(f"{number} {name}" for name, number in counts.items() if number) or "No"
    text = f"{numbers} satellites, {count(both)} on two frequencies."
    if count(first) < _FEWEST_SATELLITES:
        yield Finding(Grade.PROBLEM, subject, f"{text} That is too few: give the antenna a clear view of the sky.")
    elif count(both) < _FEWEST_SATELLITES:
        remedy = "That is too few for DFree and IFree: check that the antenna covers the receiver's second band."
        yield Finding(Grade.WARNING, subject, f"{text} {remedy}")
    else:
        yield Finding(Grade.OK, subject, text)
    if count(first) >= _BEST_SATELLITES:
        strengths_dbhz = np.sort(np.nan_to_num(observations.tracks[Band.L1].cn0_dbhz[recent]), axis=1)
        if 0 < (best_dbhz := np.median(strengths_dbhz[:, -_BEST_SATELLITES:])) < _STRONG_DBHZ:
            text = f"The strongest signals have {best_dbhz:.0f} dB-Hz, where an open sky gives 45 or more. "
            yield Finding(Grade.WARNING, subject, f"{text}Check the antenna's view, its ground plane and its cable.")


def check_position(own: CodePosition | None, claimed_ecef_m: Position | None, subject: str) -> Finding:
    if own is None:
        remedy = "Name a navigation file in `nav`, or give a live receiver a minute to collect them."
        return Finding(Grade.PROBLEM, subject, f"Too few satellites have an ephemeris for a fix. {remedy}")
    if claimed_ecef_m is None:
        return Finding(Grade.OK, subject, "It finds its own position.")
    if contradicts(own, np.array(claimed_ecef_m)):
        text = describe_offset(claimed_ecef_m, as_position(own.position_ecef_m))
        return Finding(Grade.PROBLEM, subject, text[0].upper() + text[1:])
    apart_m, (horizontal_m, vertical_m) = math.dist(own.position_ecef_m, claimed_ecef_m), tolerance_m(own)
    text = f"Its position is {apart_m:.1f} m from its own fix. This check sees only errors beyond "
    return Finding(Grade.OK, subject, f"{text}{horizontal_m:.0f} m, or {vertical_m:.0f} m in height.")


def check_offset(
    pair: Sequence[Observations], claimed_ecef_m: Sequence[Position], store: EphemerisStore, subject: str
) -> Finding:
    """Check the second antenna's stated offset from the first by carrier. This also finds swapped cables."""
    base_m, claimed_m = np.array(claimed_ecef_m)
    found = locate_from(pair[0], base_m, pair[1], claimed_m, store)
    if found is None:
        return Finding(Grade.PROBLEM, subject, "It has no time with satellites in common with receiver 1.")
    error_m = math.dist(found.position_ecef_m, claimed_m)
    noise_m = 2 * math.hypot(found.horizontal_95_m, found.vertical_95_m)
    if error_m > max(noise_m, _OFFSET_M):
        text = f"Its offset from antenna 1 is wrong by {error_m:.2f} m. Are cables swapped? If not, run `gbas survey`."
        return Finding(Grade.PROBLEM if error_m > _LARGE_OFFSET_M else Grade.WARNING, subject, text)
    if not found.by_carrier:
        text = "The carriers did not settle its offset from antenna 1. `gbas survey` measures for longer."
        return Finding(Grade.UNCHECKED, subject, text)
    text = f"Its offset from antenna 1 agrees with the carriers within {math.ceil(100 * error_m)} cm."
    return Finding(Grade.OK, subject, text)


def check_clock(samples: Sequence[Sample]) -> Finding:
    leads_s = [sample.clock_ahead_s for sample in samples if sample.clock_ahead_s is not None]
    if not leads_s:
        return Finding(Grade.UNCHECKED, "clock", "There is no live receiver to compare it with.")
    lead_s = max(leads_s, key=abs)
    if abs(lead_s) <= _CLOCK_S:
        return Finding(Grade.OK, "clock", f"It is within {_CLOCK_S:g} s of the receivers' time.")
    size = f"{abs(lead_s):.1f} s" if abs(lead_s) < 86_400 else f"{abs(lead_s) / 86_400:.0f} days"
    text = (
        f"The computer is {size} {'ahead of' if lead_s > 0 else 'behind'} a receiver. Logs, TLS and RTCM 3 depend on "
    )
    text += "its clock: switch on NTP (`timedatectl set-ntp true`)."
    return Finding(Grade.WARNING, "clock", text + " If the clock is right, the stream is that old." * (lead_s > 0))
