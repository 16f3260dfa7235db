"""BeiDou's B1C as the first band, for receivers that have no B1I.

The two differ in frequency and in their delays, so one must never be differenced against the other. A satellite that is
ranged on B1C therefore takes its twin slot, which has B1C's frequency and a receiver clock of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations, Track
from gbas_core.signals import SLOTS, Band, is_twin, ordinary_slots, twin_slots


def with_b1c_as_first_band(blocks: Sequence[Observations]) -> Sequence[Observations]:
    """The blocks of one end's receivers, with BeiDou in the twin slots at each epoch where none of them has B1I."""
    if not any(Band.L1C in block.tracks for block in blocks):
        return blocks
    with_b1i_s = np.concatenate([nominal_time_s(block.time_s)[_has_code(block, Band.L1)] for block in blocks])
    return [
        _moved(block, _has_code(block, Band.L1C) & ~np.isin(nominal_time_s(block.time_s), with_b1i_s))
        for block in blocks
    ]


def without_b1i(block: Observations) -> Observations:
    """What the receiver would give with B1I turned off, so that it is ranged on B1C."""
    if Band.L1 not in block.tracks:
        return block
    return replace(block, tracks={**block.tracks, Band.L1: _blanked(block.tracks[Band.L1], _has_twin(block))})


def by_satellite(values: Floats | Bools, satellites: Ints) -> Floats:
    """(..., SLOTS) from (..., S): in each ordinary slot, the greater of that slot's value and its twin's."""
    table, twin = np.full((*values.shape[:-1], SLOTS), np.nan), is_twin(satellites)
    table[..., satellites[~twin]] = values[..., ~twin]
    slots = ordinary_slots(satellites[twin])
    table[..., slots] = np.fmax(table[..., slots], values[..., twin])
    return table


def _has_twin(block: Observations) -> Bools:
    return np.asarray(twin_slots(block.satellites) != block.satellites)


def _has_code(block: Observations, band: Band) -> Bools:
    """(T,): whether any BeiDou satellite is measured on the band."""
    if band not in block.tracks:
        return np.zeros(len(block), bool)
    return np.asarray(np.isfinite(block.tracks[band].code_m[:, _has_twin(block)]).any(1))


def _blanked(track: Track, where: Bools) -> Track:
    pairs = zip(Track.blank(1, 1).arrays(), track.arrays(), strict=True)
    return Track(*(np.where(where, blank, array) for blank, array in pairs))


def _moved(block: Observations, epochs: Bools) -> Observations:
    if not epochs.any():
        return block
    beidou = _has_twin(block)
    moves, kept = epochs[:, None] & beidou, ~(beidou & epochs.all())
    sources = {Band.L1: Track.blank(*moves.shape), **block.tracks}
    b1c = sources.pop(Band.L1C)
    tracks = {}
    for band, track in sources.items():
        ordinary, twins = _blanked(track, moves), _blanked(b1c if band == Band.L1 else track, ~moves)
        pairs = zip(ordinary.arrays(), twins.arrays(), strict=True)
        tracks[band] = Track(*(np.hstack((left[:, kept], right[:, beidou])) for left, right in pairs))
    satellites = np.concatenate((block.satellites[kept], twin_slots(block.satellites[beidou])))
    return replace(block, satellites=satellites, tracks=tracks)
