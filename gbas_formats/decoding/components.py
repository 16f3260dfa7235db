"""Chooses among the components of a signal, such as L2 CL and L2 CM, where a stream can change between them."""

import numpy as np

from gbas_core.arrays import Ints, everywhere
from gbas_core.observations import CarrierFlag
from gbas_core.signals import SLOTS, System
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import BANDS, CODES, Readings

# Numbered so that, within a band, the better component has the smaller number.
_SIGNALS = [(system, band, code) for (system, band), codes in CODES.items() for code in codes]
_BAND_INDEX = np.array([BANDS.index(band) for _, band, _ in _SIGNALS])
_NONE = len(_SIGNALS)
_SAME_CODE_M = 0.05  # a station may send one range in two kinds of MSM, which round it differently


def signal_number(system: System, code: str) -> int:
    return [(other, name) for other, _, name in _SIGNALS].index((system, code))


def band_of(signal: Ints) -> Ints:
    return _BAND_INDEX[signal]


class Components:
    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._in_use = np.full(len(BANDS) * SLOTS, _NONE)

    def choose(self, readings: Readings, signal: Ints) -> Readings:
        """The best component at each epoch. Their phases differ by quarter cycles, so a change is a loss of lock."""
        readings = self._without_doubles(readings, signal)
        channel = readings.band * SLOTS + readings.satellite
        if everywhere(signal == self._in_use[channel]):
            return readings
        measured = np.flatnonzero(~(np.isnan(readings.code_m) & np.isnan(readings.carrier_m)))
        order = measured[np.lexsort((signal[measured], readings.epoch[measured], channel[measured]))]
        order = order[(np.diff(channel[order], prepend=-1) != 0) | (np.diff(readings.epoch[order], prepend=-1) != 0)]
        chosen, channel, signal = Readings._make(column[order] for column in readings), channel[order], signal[order]
        before = np.where(np.diff(channel, prepend=-1) != 0, self._in_use[channel], np.roll(signal, 1))
        chosen.flags[(signal != before) & (before != _NONE)] |= int(CarrierFlag.LOST_LOCK)
        last = np.diff(channel, append=-1) != 0
        self._in_use[channel[last]] = signal[last]
        for number in np.flatnonzero(np.bincount(signal)).tolist():
            system, band, code = _SIGNALS[number]
            self._facts.codes[system, band] = min(
                code, self._facts.codes.get((system, band), code), key=CODES[system, band].index
            )
        return chosen

    def _without_doubles(self, readings: Readings, signal: Ints) -> Readings:
        """Where an epoch has two different ranges of one signal, nothing says which of them is right."""
        key = (readings.epoch * SLOTS + readings.satellite) * _NONE + signal
        order = key.argsort()
        ordered_key, code_m = key[order], readings.code_m[order]
        clash = (ordered_key[1:] == ordered_key[:-1]) & (np.abs(code_m[1:] - code_m[:-1]) > _SAME_CODE_M)
        if not clash.any():
            return readings
        doubled = np.isin(key // _NONE, ordered_key[1:][clash] // _NONE)
        self._facts.doubled_satellites.update(readings.satellite[doubled].tolist())
        code_m, carrier_m = np.where(doubled, np.nan, (readings.code_m, readings.carrier_m))
        return readings._replace(code_m=code_m, carrier_m=carrier_m)
