"""Retags the epochs of a receiver whose clock is far from GPS time.

A clock that is ahead makes every time tag later and every range longer by the same amount. The ranges therefore show
the offset, to about 10 ms, without any orbit. Taking it out of tags and ranges alike leaves each signal's time of
transmission as it was, so the retagged measurements are exactly those of a receiver with a better clock.
"""

import math
from dataclasses import replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.gps_time import TAG_TOLERANCE_S, nominal_time_s
from gbas_core.observations import Batch, Observations
from gbas_core.signals import LIGHT_M_S, SLOTS, Band, System, constellation_of, is_geostationary, systems_of
from gbas_core.statistics import median
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import OUT_OF_ORDER

# From the zenith to the horizon, a signal's travel time differs by this much from its constellation's typical one.
_TRAVEL_SPREAD_S = 0.010
_FEWEST_SATELLITES = 3
_LONGEST_RANGE_M = 1e9
_TYPICAL_RANGE_M = np.array([constellation_of(slot).typical_range_m for slot in range(SLOTS)])
# BeiDou has orbits of two heights, and only the geostationary satellites can be told by their numbers.
_BEIDOU_MEDIUM_S, _BEIDOU_HIGH_S = 24.2e6 / LIGHT_M_S, 38.6e6 / LIGHT_M_S


class Retagger:
    """The result does not depend on how a stream is cut into batches."""

    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._shift_s = 0.0  # what is being taken out
        self._has_shifted = False
        self._last_s = -math.inf

    def retag(self, batch: Batch) -> Batch:
        observations, before_s = batch.observations, self._shift_s
        shift_s = self._shifts_s(observations)
        if not self._has_shifted:
            self._last_s = float(observations.time_s[-1]) if len(observations) else self._last_s
            return Batch(_with_possible_ranges(observations), batch.ephemerides)
        shifts_s = np.append(before_s, shift_s)
        ephemerides = [
            replace(one, heard_s=one.heard_s - shifts_s[observations.time_s.searchsorted(one.heard_s, "right")])
            if not one.from_file
            else one
            for one in batch.ephemerides
        ]
        clock_reset = observations.clock_reset | (np.diff(shifts_s) != 0)
        shifted = replace(observations, clock_reset=clock_reset).with_clock_set_back(shift_s)
        return Batch(_with_possible_ranges(shifted.take(self._in_order(shifted.time_s))), ephemerides)

    def _shifts_s(self, observations: Observations) -> Floats:
        """The shift changes only when an epoch would otherwise be paired with the wrong one at the other end."""
        tag_s, start = observations.time_s, 0
        true_s, shift_s = tag_s - _offsets_s(observations), np.full(len(tag_s), self._shift_s)
        while True:
            miss_s = np.abs(nominal_time_s(tag_s[start:] - self._shift_s) - true_s[start:])
            if not (wrong := miss_s > TAG_TOLERANCE_S + _TRAVEL_SPREAD_S).any():
                return shift_s
            start += int(wrong.argmax())
            # Whole milliseconds, which is how receivers step their own clocks.
            shift_s[start:] = self._shift_s = round(float(tag_s[start] - nominal_time_s(true_s[start])), 3)
            if not self._has_shifted:
                self._has_shifted = True
                self._facts.remark(
                    f"The receiver's clock is {abs(self._shift_s):,.2f} s "
                    f"{'ahead of' if self._shift_s > 0 else 'behind'} GPS time, as its ranges show. The offset is "
                    "taken out of the time tags and the ranges, and followed if it changes."
                )
            start += 1

    def _in_order(self, time_s: Floats) -> Bools:
        nominal_s = nominal_time_s(np.append(self._last_s, time_s))
        latest_s = np.maximum.accumulate(nominal_s)
        kept: Bools = nominal_s[1:] > latest_s[:-1]
        self._last_s = float(latest_s[-1])
        self._facts.left_out[OUT_OF_ORDER] += int((~kept).sum())
        return kept


def _offsets_s(observations: Observations) -> Floats:
    """(T,) how far the clock is ahead. NaN unless most of the ranges agree, so that one wild range moves no epoch."""
    if Band.L1 not in observations.tracks or not len(observations.satellites):
        return np.full(len(observations), np.nan)
    code_m, satellites = observations.tracks[Band.L1].code_m, observations.satellites
    offset_s, _ = _consensus_s((code_m - _TYPICAL_RANGE_M[satellites]) / LIGHT_M_S)
    if (unknown := np.isnan(offset_s)).any() and (beidou := systems_of(satellites) == System.BEIDOU).any():
        travel_s = code_m[unknown][:, beidou] / LIGHT_M_S
        offset_s[unknown] = _beidou_offsets_s(travel_s, is_geostationary(satellites[beidou]))
    return offset_s


def _consensus_s(each_s: Floats) -> tuple[Floats, Ints]:
    """(T,) the median of (T, S) offsets where most agree with it, and how many do."""
    offset_s = median(each_s)
    agreeing = (np.abs(each_s - offset_s) < 2 * _TRAVEL_SPREAD_S).sum(axis=1)
    most = (agreeing >= _FEWEST_SATELLITES) & (2 * agreeing > np.isfinite(each_s).sum(1))
    return np.where(most, offset_s[:, 0], np.nan), agreeing


def _beidou_offsets_s(travel_s: Floats, geostationary: Bools) -> Floats:
    """The middle range is taken for a medium orbit's, then for a high one's, and the larger consensus wins.

    Ranges that are all alike are those of medium orbits, unless high orbits explain them with a clock that is right.
    """
    middle = np.isfinite(travel_s).sum(axis=1, keepdims=True) // 2
    middle_s = np.take_along_axis(np.sort(travel_s), middle, 1)
    half_gap_s = (_BEIDOU_HIGH_S - _BEIDOU_MEDIUM_S) / 2
    (medium_s, for_medium), (high_s, for_high) = (
        _consensus_s(travel_s - np.where(geostationary | (travel_s > divide_s), _BEIDOU_HIGH_S, _BEIDOU_MEDIUM_S))
        for divide_s in (middle_s + half_gap_s, middle_s - half_gap_s)
    )
    is_high = (for_high > for_medium) | ((for_high == for_medium) & (np.abs(high_s) < 2 * _TRAVEL_SPREAD_S))
    return np.where(is_high, high_s, medium_s)


def _with_possible_ranges(observations: Observations) -> Observations:
    """The decoders let through ranges that only a clock offset could explain."""
    for band, track in observations.tracks.items():
        if (impossible := (track.code_m <= 0) | (track.code_m >= _LONGEST_RANGE_M)).any():
            possible = replace(track, code_m=np.where(impossible, np.nan, track.code_m))
            observations = replace(observations, tracks={**observations.tracks, band: possible})
    return observations
