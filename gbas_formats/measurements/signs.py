"""Finds and reverses carriers and Dopplers that were written with the opposite sign.

RINEX and RTCM 3 define a carrier that grows with the range, but some receivers and converters do not follow them. The
satellites' ranges change by hundreds of metres a second, each at its own rate, so two epochs show the sign.
"""

from dataclasses import replace

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.observations import CarrierFlag, Observations, Track, concatenate
from gbas_core.signals import Band, System, systems_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import BANDS

# A sign belongs to the program that wrote the stream, so after the first epochs it is checked only now and then.
_FIRST_EPOCHS, _EVERY_EPOCHS = 4, 100
_FEWEST_SATELLITES = 3
_LEAST_CHANGE_M = 10.0  # between satellites, well above the noise of a pseudorange
_MISMATCH = 0.2  # of that change
_LONGEST_INTERVAL_S = 300.0
_CARRIER, _DOPPLER = 0, 1


class Signs:
    """The result does not depend on how a stream is cut into blocks."""

    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._found = np.zeros((2, len(BANDS), len(System)), np.intp)  # carrier and Doppler: 1, -1, or 0 if unknown
        self._signs = np.ones_like(self._found)
        self._count = 0  # of the epochs since the first that had enough satellites
        self._before = Observations.empty()  # the block before this one

    def preview(self, observations: Observations) -> None:
        """A file can show its signs in advance, which saves its first epoch."""
        for row in range(1, min(len(observations), _FIRST_EPOCHS)):
            self._examine(observations.take(slice(row - 1, row + 1)))

    def correct(self, observations: Observations) -> Observations:
        if not len(observations):
            return observations
        parts, start, signs, in_use = [], 0, self._signs, self._signs
        for row in self._due(observations):
            before = observations.take(slice(row - 1, row)) if row else self._before.take(slice(-1, None))
            self._examine(concatenate([before, observations.take(slice(row, row + 1))]))
            if (self._signs != signs).any():
                parts.append(_signed(observations.take(slice(start, row)), signs, in_use))
                start, signs, in_use = row, self._signs, signs
        self._before = observations
        return concatenate(
            [*parts, _signed(observations.take(slice(start, None)) if start else observations, signs, in_use)]
        )

    def _due(self, observations: Observations) -> list[int]:
        first = 0
        if not self._count:
            l1 = observations.tracks.get(Band.L1)
            if l1 is None or not (enough := np.isfinite(l1.code_m).sum(axis=1) >= _FEWEST_SATELLITES).any():
                return []
            first = int(enough.argmax())
        counts = enumerate(range(self._count, self._count + len(observations) - first), first)
        self._count += len(observations) - first
        return [row for row, count in counts if 0 < count < _FIRST_EPOCHS or count % _EVERY_EPOCHS == _FIRST_EPOCHS]

    def _examine(self, pair: Observations) -> None:
        interval_s = float(pair.time_s[1] - pair.time_s[0])
        if interval_s > _LONGEST_INTERVAL_S:
            return
        member = (systems_of(pair.satellites)[:, None] == np.arange(len(System))).astype(float)
        for band, track in pair.tracks.items():
            steps_m = np.array([track.carrier_m[1] - track.carrier_m[0], track.range_rate_m_s.mean(0) * interval_s])
            found = _agreement(track.code_m[1] - track.code_m[0], steps_m, member)
            known = self._found[:, BANDS.index(band)]
            for kind in np.flatnonzero((found < 0).any(axis=1)).tolist():
                self._facts.remark(
                    f"The {('carrier', 'Doppler')[kind]} runs against the code, so it was written with the opposite "
                    "sign. It is read with that sign reversed."
                )
            known[found != 0] = found[found != 0]
        # A signal with too few satellites to show its own sign follows the others.
        usual = np.where(self._found.sum(axis=(1, 2), keepdims=True) < 0, -1, 1)
        self._signs = np.where(self._found == 0, usual, self._found)


def _agreement(code_m: Floats, steps_m: Floats, member: Floats) -> Ints:
    """(2, systems): 1 where the steps follow the code's, -1 where they mirror them, and otherwise 0.

    Each constellation's mean step is removed, since a receiver's code, carrier and Doppler may keep different clocks.
    """
    known = np.isfinite(code_m + steps_m)
    count = known @ member
    both_m = np.where(known, np.broadcast_arrays(code_m, steps_m), 0.0)
    code_m, steps_m = known * (both_m - (both_m @ member / np.maximum(count, 1)) @ member.T)
    change_m, along_m, against_m = np.sqrt(np.square([code_m, steps_m - code_m, steps_m + code_m]) @ member)
    telling = (count >= _FEWEST_SATELLITES) & (change_m > _LEAST_CHANGE_M)
    agreement: Ints = telling * ((along_m < _MISMATCH * change_m).astype(np.intp) - (against_m < _MISMATCH * change_m))
    return agreement


def _signed(observations: Observations, signs: Ints, before: Ints) -> Observations:
    """A carrier whose sign is not that of the epoch before has lost its lock."""
    if signs.min() > 0 and before.min() > 0:
        return observations
    systems, tracks = systems_of(observations.satellites), dict[Band, Track]()
    for band, track in observations.tracks.items():
        sign, flags = signs[:, BANDS.index(band), systems], track.flags.copy()
        flags[:1, sign[_CARRIER] != before[_CARRIER, BANDS.index(band), systems]] |= int(CarrierFlag.LOST_LOCK)
        carrier_m, rate_m_s = sign[_CARRIER] * track.carrier_m, sign[_DOPPLER] * track.range_rate_m_s
        tracks[band] = replace(track, carrier_m=carrier_m, range_rate_m_s=rate_m_s, flags=flags)
    return replace(observations, tracks=tracks)
