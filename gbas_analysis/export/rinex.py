"""A receiver's measurements and ephemerides as RINEX, with the header filled in from its recording."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from airborne_client.aircraft import load_aircraft
from gbas_analysis.replay.recorded import recorded_message
from gbas_analysis.replay.recorded_chain import RecordedReceiver
from gbas_analysis.replay.streams import Progress, Warn
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Batch, CarrierFlag, Observations, concatenate
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import read_batches
from gbas_formats.rinex.writing import Contents, Installation, lock_indicators, navigation_lines, observation_lines
from gbas_runtime.recording.journal import EntryKind, read_journal
from gbas_runtime.recording.layout import JOURNAL, SETTINGS
from gbas_runtime.settings import ReceiverSettings
from lgf_service.site import load_site
from protocol import topics

Origin = Path | RecordedReceiver


def write_observations(
    origin: Origin, file: TextIO, given: dict[str, str], progress: Progress, warn: Warn, interval_s: int | None = None
) -> None:
    """`given` holds fields of the `Installation` that replace what the recording says."""
    facts = FileFacts()
    contents = Contents(_thinned(_batches(origin, lambda fraction: progress(0.3 * fraction), warn, facts), interval_s))
    if interval_s and not contents.epochs:
        raise InputError(f"{origin} holds no epoch at a multiple of {interval_s} s. Leave --interval out.")
    if not contents.epochs:
        raise InputError(f"{origin} holds no epoch. The receiver may have delivered none.")
    if isinstance(origin, Path):
        setup = Installation(marker=facts.files[0].name.partition(".")[0], position_ecef_m=facts.position_ecef_m)
    else:
        setup = _setup(origin, warn)
    setup = replace(setup, **given)  # type: ignore[arg-type]
    if not setup.antenna_type:
        warn("The antenna's type is written as UNKNOWN. A PPP service needs its IGS name: give it with --antenna.")
    batches = _batches(origin, lambda fraction: progress(0.3 + 0.7 * fraction), lambda text: None, FileFacts())
    # A recording may grow between the two passes.
    blocks = (block.take(block.time_s <= contents.last_s) for block in _thinned(batches, interval_s))
    file.writelines(observation_lines(blocks, contents, setup, datetime.now(UTC)))


def _thinned(batches: Iterator[Batch], interval_s: int | None) -> Iterator[Observations]:
    """The epochs at multiples of the interval, tagged with whole seconds, as processing services want them.

    A loss of lock in the epochs that are left out is flagged at the next one that is kept.
    """
    since = Observations.empty()  # from the last epoch that was kept
    for batch in batches:
        if interval_s is None or not len(batch.observations):
            yield batch.observations
            continue
        block, tracks = concatenate([since, batch.observations]), {}
        nominal_s = nominal_time_s(block.time_s)
        rows = len(since) + np.flatnonzero(nominal_s[len(since) :] % interval_s == 0)
        for band, track in block.tracks.items():
            losses = np.cumsum(lock_indicators(block, band) & CarrierFlag.LOST_LOCK, axis=0)
            flags = track.flags.copy()
            flags[rows] |= np.diff(losses[[0, *rows]], axis=0).clip(0, 1).astype(np.uint8)
            tracks[band] = replace(track, flags=flags)
        kept, since = replace(block, tracks=tracks).take(rows), block.take(slice(rows[-1] if len(rows) else 0, None))
        yield kept.with_clock_set_back(kept.time_s - nominal_s[rows])


def write_ephemerides(origin: Origin, file: TextIO, progress: Progress, warn: Warn) -> None:
    heard = (item for batch in _batches(origin, progress, warn, FileFacts()) for item in batch.ephemerides)
    distinct: dict[object, Ephemeris] = {}
    for item in heard:
        distinct.setdefault((item.satellite, item.toe_s, item.issue, item.health), item)
    if not distinct:
        raise InputError(f"{origin} holds no ephemeris. Use a navigation file of the same day.")
    file.writelines(navigation_lines(distinct.values(), datetime.now(UTC)))


def _batches(origin: Origin, progress: Progress, warn: Warn, facts: FileFacts) -> Iterator[Batch]:
    if isinstance(origin, Path):
        return read_batches(origin, progress, warn=warn, facts=facts, moving=True)
    return origin.batches(progress, warn)


def _setup(origin: RecordedReceiver, warn: Warn) -> Installation:
    recording, number = origin.recording, origin.receiver + 1
    paths = {segment.manifest.run: segment.path / SETTINGS for segment in recording.segments}.values()
    receiver: ReceiverSettings
    if recording.role == "air":
        receiver, setup = load_aircraft(list(paths)[-1]).receiver, Installation(marker=recording.name, moving=True)
    else:
        sites = [site for site in map(load_site, paths) if number <= len(site.receivers)]
        places = [site.receivers[origin.receiver].position_ecef_m for site in sites]
        if len(set(places)) > 1:
            warn("The antenna's position was changed within the recording. The header has the latest.")
        receiver = sites[-1].receivers[origin.receiver]
        marker = recording.name if len(sites[-1].receivers) == 1 else f"{recording.name}-{number}"
        setup = Installation(marker=marker, position_ecef_m=places[-1])
    return replace(
        setup,
        receiver_type=_model(origin),
        receiver_number=receiver.unique_id or str(number),
        antenna_type=receiver.antenna or "",
        antenna_number=str(number),
    )


def _model(origin: RecordedReceiver) -> str:
    """As the receiver named itself to the service."""
    for segment in origin.recording.segments[-2:]:
        for entry in read_journal(segment.path / JOURNAL, (EntryKind.SENT,), lambda text: None):
            if entry.topic.endswith(f"/{topics.Kind.STATUS}"):
                status = recorded_message(entry.topic, entry.payload, segment.path)
                with suppress(AttributeError, IndexError):
                    if model := status.receivers[origin.receiver].model:  # type: ignore[attr-defined]
                        return model
    return ""
