"""From a flat list of signal readings, as every format has them, to the arrays that the engines take."""

from typing import NamedTuple

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.observations import Observations, Track
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SIGNALS, SLOTS, Band, System, wavelength_m

SYSTEM_NAMES = {system: CONSTELLATIONS[system].name for system in System}
ANY_SYSTEM = " or ".join(", ".join(SYSTEM_NAMES.values()).rsplit(", ", 1))  # for messages
BANDS = tuple(Band)
WAVELENGTH_M = np.array([wavelength_m(band, np.arange(SLOTS)) for band in BANDS])  # (band, slot)
CODES = {key: signal.rinex for key, signal in SIGNALS.items()}

OUT_OF_ORDER = "epochs that repeat or go back in time"


class Readings(NamedTuple):
    """One entry for each signal of each satellite at each epoch. NaN stands for missing."""

    epoch: Ints
    satellite: Ints
    band: Ints  # an index into BANDS
    code_m: Floats
    carrier_m: Floats
    range_rate_m_s: Floats
    cn0_dbhz: Floats
    lock_s: Floats
    flags: Ints


def assemble(time_s: Floats, clock_reset: Bools, *parts: Readings) -> Observations:
    """Satellites and bands with neither a code nor a carrier get no place in the result."""
    measured = [~(np.isnan(part.code_m) & np.isnan(part.carrier_m)) for part in parts]
    has_satellite, has_band = np.zeros(SLOTS, bool), np.zeros(len(BANDS), bool)
    for part, where in zip(parts, measured, strict=True):
        has_satellite[part.satellite[where]] = has_band[part.band[where]] = True
    satellites, bands = has_satellite.nonzero()[0], has_band.nonzero()[0]
    shape = (len(bands), len(time_s), len(satellites))
    size = shape[0] * shape[1] * shape[2]
    column, layer_start = has_satellite.cumsum() - 1, (has_band.cumsum() - 1) * (shape[1] * shape[2])
    # What was not measured goes to a spare cell at the end, which is cheaper than sifting every array.
    flat_values, flat_flags = np.full((5, size + 1), np.nan), np.zeros(size + 1, np.uint8)
    for part, where in zip(parts, measured, strict=True):
        cell = np.where(where, layer_start[part.band] + part.epoch * shape[2] + column[part.satellite], size)
        for whole, value in zip(flat_values, part[3:8], strict=True):
            whole[cell] = value
        flat_flags[cell] = part.flags
    values, flags = flat_values[:, :size].reshape(5, *shape), flat_flags[:size].reshape(shape)
    tracks = {}
    for index, band in enumerate(bands.tolist()):
        code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s = values[:, index]
        tracks[BANDS[band]] = Track(code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s, flags[index])
    return Observations(time_s, satellites, tracks, clock_reset)
