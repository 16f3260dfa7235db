"""Read one antenna's recordings in the order of their times, and calibrate it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gbas_analysis.calibration.maths.calibrator import Calibrator
from gbas_analysis.calibration.maths.model import Calibration, fit_model
from gbas_analysis.replay.streams import Progress, Readable, Warn
from gbas_core.ephemeris import middle_toe_s
from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Batch
from gbas_formats.decoding.readings import ANY_SYSTEM
from gbas_formats.measurements.file_sets import files_named
from gbas_formats.measurements.files import read_batches, read_ephemerides

LONGEST_INTERVAL_S = 60.0  # the channel processing bridges no more
SHORTEST_INTERVAL_S = 0.05


@dataclass(frozen=True, slots=True)
class _Recording:
    path: Path | Readable
    first_s: float
    interval_s: float | None  # None for a single epoch


def calibrate(
    files: Sequence[Path | Readable], nav: Sequence[Path] = (), progress: Callable[[float], None] | None = None
) -> Calibration:
    """A navigation file may also stand among `files`."""
    ephemerides = read_ephemerides(nav)
    near_time_s = middle_toe_s(ephemerides)
    opened = {path: _open(path, near_time_s) for path in files}
    recordings = sorted(filter(None, opened.values()), key=lambda recording: recording.first_s)
    if not recordings:
        raise InputError(
            f"{files[0]} holds no {ANY_SYSTEM} raw measurements. Give RINEX observations, UBX with RXM-RAWX or "
            "RTCM 3 MSM; `gbas inspect` says what a file has."
        )
    calibrator = Calibrator(_common_interval_s(recordings))
    navigation = [path for path in opened if opened[path] is None and isinstance(path, Path)]
    calibrator.add_ephemerides(ephemerides + read_ephemerides(navigation))

    sizes = np.array([_size_bytes(recording.path) for recording in recordings], float)
    for recording, share, end in zip(recordings, sizes / sizes.sum(), sizes.cumsum() / sizes.sum(), strict=True):

        def tell(fraction: float, share: float = share, end: float = end) -> None:
            if progress:
                progress(end - share * (1 - fraction))

        for batch in _batches(recording.path, near_time_s, tell, logging.getLogger(__name__).warning):
            calibrator.add_ephemerides(batch.ephemerides)
            calibrator.add(batch.observations)
    measurements = calibrator.finish()
    if measurements.spoofed_epochs == measurements.epochs:
        raise InputError(
            f"The receiver reports spoofing throughout {recordings[0].path}, so its measurements cannot be trusted to "
            "show the antenna's errors. Record again while it reports none."
        )
    if not measurements.samples:
        raise InputError(
            f"{recordings[0].path} has no L1, E1 or B1I code with its carrier phase, from a healthy satellite above "
            "the mask that is neither geostationary nor of BDS-2. Calibration compares the two: "
            "record RXM-RAWX, MSM4 or higher, or RINEX with L observations."
        )
    first = recordings[0].path
    name = first.absolute().name if isinstance(first, Path) else str(first)
    return fit_model(measurements, name.encode(errors="replace").decode())


def _batches(path: Path | Readable, near_time_s: float | None, progress: Progress, warn: Warn) -> Iterator[Batch]:
    if isinstance(path, Path):
        return read_batches(path, progress, near_time_s=near_time_s, warn=warn)
    return path.batches(progress, warn)


def _size_bytes(path: Path | Readable) -> int:
    """Only for the progress bar."""
    return sum(file.stat().st_size for file in files_named(path)) if isinstance(path, Path) else 1


def _open(path: Path | Readable, near_time_s: float | None) -> _Recording | None:
    """None for a navigation file."""
    has_ephemerides = False
    for batch in _batches(path, near_time_s, lambda _: None, lambda _: None):
        if len(time_s := batch.observations.time_s):
            steps_s = np.diff(nominal_time_s(time_s))
            # The lower quartile, since lost epochs only ever lengthen a step.
            interval_s = round(float(np.quantile(steps_s, 0.25, method="lower")), 2) if len(steps_s) else None
            return _Recording(path, float(time_s[0]), interval_s)
        has_ephemerides |= bool(batch.ephemerides)
    if not has_ephemerides:
        raise InputError(f"{path} holds no {ANY_SYSTEM} raw measurements. `gbas inspect` says what it has.")
    return None


def _common_interval_s(recordings: Sequence[_Recording]) -> float:
    paths = {recording.interval_s: recording.path for recording in recordings if recording.interval_s is not None}
    if not paths:
        raise InputError(f"{recordings[0].path} has one epoch. Calibration needs hours of data, best a whole day.")
    (interval_s, path), *others = paths.items()
    if others:
        raise InputError(
            f"{path} has an epoch every {interval_s:g} s and {others[0][1]} every {others[0][0]:g} s. "
            "Smoothed noise depends on the rate, so calibrate them apart."
        )
    if not SHORTEST_INTERVAL_S <= interval_s <= LONGEST_INTERVAL_S:
        raise InputError(
            f"{path} has an epoch every {interval_s:g} s, and calibration takes {SHORTEST_INTERVAL_S:g} to "
            f"{LONGEST_INTERVAL_S:g} s. Record at the rate that the service will use."
        )
    return interval_s
