"""Satellites, the signals that they send, and the smoothing filters made from those."""

from enum import IntEnum, StrEnum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.signal_table import CONSTELLATIONS, Constellation
from gbas_core.signal_table import Band as Band

LIGHT_M_S = 299_792_458.0
L1_HZ = 1575.42e6  # the frequency at which ionospheric delays and gradients are stated

if TYPE_CHECKING:  # A type checker cannot read the table, so it is told the members that code refers to by name.

    class System(IntEnum):
        GPS = 0
        GALILEO = 1
        BEIDOU = 2
        QZSS = 3

else:
    System = IntEnum("System", [row.name.upper() for row in CONSTELLATIONS], start=0)

# A satellite is a slot number, counted through the rows of the table: G01-G32 are 0-31, and E01-E36 are 32-67.
_SATELLITES = [(system, prn) for system in System for prn in range(1, CONSTELLATIONS[system].prns + 1)]
ORDINARY_SLOTS = len(_SATELLITES)
# After them, each BeiDou satellite has a twin slot, whose first band is B1C (see gbas_core.b1c). Readers and the
# emulator never give a twin, and no file holds its number.
_TWINNED = [number for number, (system, _) in enumerate(_SATELLITES) if Band.L1C in CONSTELLATIONS[system].signals]
_SATELLITES += [_SATELLITES[number] for number in _TWINNED]
SLOTS = len(_SATELLITES)
_IS_TWIN = np.arange(SLOTS) >= ORDINARY_SLOTS
_ORDINARY, _TWINS = np.arange(SLOTS), np.arange(SLOTS)
_ORDINARY[_IS_TWIN], _TWINS[_TWINNED] = _TWINNED, np.flatnonzero(_IS_TWIN)
GPS_SLOTS = CONSTELLATIONS[System.GPS].prns
_SYSTEMS, _PRNS = np.array(_SATELLITES, np.intp).T
_OLDER = np.array([prn in CONSTELLATIONS[system].older_prns for system, prn in _SATELLITES]) & ~_IS_TWIN
_GEOSTATIONARY = np.array([prn in CONSTELLATIONS[system].geostationary_prns for system, prn in _SATELLITES])
_CLOCKS = list(zip((CONSTELLATIONS[system].clock_group for system in _SYSTEMS), _OLDER, _IS_TWIN, strict=True))
_CLOCK_NUMBERS = {clock: number for number, clock in enumerate(dict.fromkeys(_CLOCKS))}
_CLOCK_GROUPS = np.array([_CLOCK_NUMBERS[clock] for clock in _CLOCKS])
CLOCK_GROUPS = len(_CLOCK_NUMBERS)

ESTABLISHED = np.array([row.established for row in CONSTELLATIONS])  # by system

SIGNALS = {(system, band): signal for system in System for band, signal in CONSTELLATIONS[system].signals.items()}
SECOND_BANDS = (Band.L2, Band.L5, Band.L2P)
RANGING_BANDS = (Band.L1, *SECOND_BANDS)  # those that the engines use


def _frequencies_hz(band: Band) -> Floats:
    """By slot. A constellation without this band gets another's frequency, which keeps unused columns finite."""
    other = next(row.signals[band] for row in CONSTELLATIONS if band in row.signals)
    return np.array([row.signals.get(band, other).frequency_hz for row in CONSTELLATIONS])[_SYSTEMS]


_FREQUENCY_HZ = {band: _frequencies_hz(band) for band in Band}
_FREQUENCY_HZ[Band.L1][_IS_TWIN] = _FREQUENCY_HZ[Band.L1C][_IS_TWIN]
_IONO_RATIOS = {band: (_FREQUENCY_HZ[Band.L1] / _FREQUENCY_HZ[band]) ** 2 for band in Band}


class Mode(StrEnum):
    SFCS = "sfcs"
    DFREE = "dfree"
    IFREE = "ifree"


MODES = tuple(Mode)


class Estimator(StrEnum):
    """What gives a position: ranges smoothed one by one, or the filter over every band's code and carrier."""

    SMOOTHED = "smoothed"
    CARRIER = "carrier"


ESTIMATORS = tuple(Estimator)


FAST_SMOOTHING_S = 30.0


class Filter(StrEnum):
    """A Hatch filter. DFree's output is the same with any second carrier; IFree's depends on the pair."""

    SFCS = "sfcs"
    DFREE = "dfree"
    IFREE_L2 = "ifree_l2"
    IFREE_L5 = "ifree_l5"
    IFREE_L2P = "ifree_l2p"
    SFCS_30 = "sfcs_30"  # GAST D's second filter. It runs only with dual smoothing, and no position comes from it.

    @cached_property
    def mode(self) -> Mode:
        return Mode(self.partition("_")[0])

    def smoothing_s(self, station_s: float) -> float:
        return FAST_SMOOTHING_S if self is Filter.SFCS_30 else station_s


IFREE_FILTERS = {Band.L2: Filter.IFREE_L2, Band.L5: Filter.IFREE_L5, Band.L2P: Filter.IFREE_L2P}


def slot(system: System, prn: int) -> int | None:
    """The slot of a satellite, or None for a number that the constellation does not have."""
    return SLOT_BY_NAME.get(f"{CONSTELLATIONS[system].letter}{prn:02d}")


def satellite_name(satellite: int) -> str:
    system, prn = _SATELLITES[satellite]
    return f"{CONSTELLATIONS[system].letter}{prn:02d}"


SLOT_BY_NAME = {satellite_name(satellite): satellite for satellite in range(ORDINARY_SLOTS)}


def system_of(satellite: int) -> System:
    return _SATELLITES[satellite][0]


def prn_of(satellite: int) -> int:
    return _SATELLITES[satellite][1]


def constellation_of(satellite: int) -> Constellation:
    return CONSTELLATIONS[system_of(satellite)]


def slots_of(system: System) -> Ints:
    """Its ordinary slots."""
    return np.flatnonzero(system == _SYSTEMS[:ORDINARY_SLOTS])


def is_twin(satellites: Ints) -> Bools:
    return _IS_TWIN.take(satellites)


def ordinary_slots(satellites: Ints) -> Ints:
    return _ORDINARY.take(satellites)


def twin_slots(satellites: Ints) -> Ints:
    """A satellite that has no twin keeps its slot."""
    return _TWINS.take(satellites)


def systems_of(satellites: Ints) -> Ints:
    return _SYSTEMS.take(satellites)


def prns_of(satellites: Ints) -> Ints:
    return _PRNS.take(satellites)


def clock_groups_of(satellites: Ints) -> Ints:
    """Which receiver clock each satellite's ranges share, as a number below CLOCK_GROUPS."""
    return _CLOCK_GROUPS.take(satellites)


def is_established(satellites: Ints) -> Bools:
    return ESTABLISHED.take(systems_of(satellites))


def is_geostationary(satellites: Ints) -> Bools:
    return _GEOSTATIONARY.take(satellites)


def may_be_older(satellites: Ints) -> Bools:
    """Whether a satellite may be of its constellation's older generation."""
    return _OLDER.take(satellites)


def frequency_hz(band: Band, satellites: Ints) -> Floats:
    return _FREQUENCY_HZ[band].take(satellites)


def wavelength_m(band: Band, satellites: Ints) -> Floats:
    return LIGHT_M_S / frequency_hz(band, satellites)


def iono_scale(satellites: Ints, band: Band = Band.L1) -> Floats:
    """The ionospheric delay on a band, divided by the delay at L1_HZ."""
    return (L1_HZ / frequency_hz(band, satellites)) ** 2


def iono_ratio(band: Band, satellites: Ints) -> Floats:
    """The ionospheric delay on this band, divided by the delay on the same satellite's first band."""
    return _IONO_RATIOS[band].take(satellites)


def iono_free_m(l1_m: Floats, second_m: Floats, ratio: Floats) -> Floats:
    """Two codes combined so that the ionosphere cancels, for an `iono_ratio` (Konno eq. 25)."""
    return l1_m + (l1_m - second_m) / (ratio - 1)


def ifree_noise_factor(ratio: Floats, second_noise_ratio: float = 1.0) -> Floats:
    """IFree's code noise over L1's, for an `iono_ratio` and independent errors (Konno eq. 27)."""
    return np.hypot(ratio, second_noise_ratio) / (ratio - 1)
