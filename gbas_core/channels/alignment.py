"""Several receivers' measurements on one grid of epochs and satellites."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations, Track
from gbas_core.signals import Band


@dataclass(frozen=True, slots=True)
class Aligned:
    time_s: Floats  # (T,) nominal epochs
    tag_s: Floats  # (T, R, 1) exact; NaN where a receiver lacks the epoch
    satellites: Ints  # (S,), never empty
    tracks: Mapping[Band, Track]  # arrays of (T, R, S)
    clock_reset: Bools  # (T, R, 1)
    spoofed: Bools  # (T, R, 1) by the receiver's own flag

    @property
    def present(self) -> Bools:
        return np.isfinite(self.tag_s[..., 0])


def align(blocks: Sequence[Observations], bands: Collection[Band]) -> Aligned:
    """One block for each receiver. `bands` that a block lacks are filled with NaN.

    So is an epoch at which any receiver reports spoofing: antennas that stand together receive the same spoofer, and no
    filter may remember its signals.
    """
    nominal_s = [nominal_time_s(block.time_s) for block in blocks]
    first = blocks[0]
    if len(blocks) == 1 and len(first.satellites) and first.tracks.keys() >= {*bands} and not anywhere(first.spoofed):
        tracks = {band: Track(*(array[:, None] for array in first.tracks[band].arrays())) for band in bands}
        tag_s = first.time_s[:, None, None]
        clock_reset, spoofed = first.clock_reset[:, None, None], first.spoofed[:, None, None]
        return Aligned(nominal_s[0], tag_s, first.satellites, tracks, clock_reset, spoofed)

    time_s = nominal_s[0]
    if len(blocks) > 1:
        time_s = np.array(sorted(set(np.concatenate(nominal_s).tolist())))
    # An epoch with no satellite gets one blank column, so that no later step needs a special case.
    satellites = np.array(sorted({slot for block in blocks for slot in block.satellites.tolist()}) or [0], np.intp)
    shape = (len(time_s), len(blocks), len(satellites))
    flat = {band: [array.ravel() for array in Track.blank(shape[0] * shape[1], shape[2]).arrays()] for band in bands}
    tag_s = np.full((*shape[:2], 1), np.nan)
    clock_reset, spoofed = np.zeros(tag_s.shape, bool), np.zeros(tag_s.shape, bool)
    for lane, block in enumerate(blocks):
        rows = np.arange(len(block)) if len(blocks) == 1 else time_s.searchsorted(nominal_s[lane])
        tag_s[rows, lane, 0], clock_reset[rows, lane, 0] = block.time_s, block.clock_reset
        spoofed[rows, lane, 0] = block.spoofed
        cells = ((rows * shape[1] + lane) * shape[2])[:, None] + satellites.searchsorted(block.satellites)
        for band in flat.keys() & block.tracks.keys():
            for whole, part in zip(flat[band], block.tracks[band].arrays(), strict=True):
                whole[cells] = part
    tracks = {band: Track(*(array.reshape(shape) for array in arrays)) for band, arrays in flat.items()}
    if anywhere(spoofed):
        for track in tracks.values():
            for array, blank in zip(track.arrays(), Track.blank(1, 1).arrays(), strict=True):
                array[spoofed.any((1, 2))] = blank
    return Aligned(time_s, tag_s, satellites, tracks, clock_reset, spoofed)
