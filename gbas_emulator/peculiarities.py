"""What sets BeiDou and QZSS apart: the signals of each generation, group delays, and errors of their own."""

import math

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.signals import (
    RANGING_BANDS,
    SIGNALS,
    Band,
    System,
    iono_ratio,
    is_geostationary,
    may_be_older,
    systems_of,
)
from gbas_emulator.draws import Draws
from gbas_emulator.noise import gauss_markov
from gbas_emulator.scenario import Scenario

# BeiDou's clock refers to B3I. A real satellite's other delays are unrelated to B1I's; here they are multiples of it.
BEIDOU_GROUP_DELAY_SHARES = {Band.L1: 1.0, Band.L2: -0.4, Band.L5: -0.6, Band.L2P: 0.0}
_STANDING_S = 3 * 3600.0  # a geostationary satellite wanders by a degree in a day, and its multipath with it
# BDS-2's code error, as shares of that on B1I from a medium orbit.
_OLDER_BAND_SHARES = {Band.L1: 1.0, Band.L2: 0.7, Band.L2P: 0.45}
_HIGH_ORBIT_SHARE = 0.6
_HIGH_ORBIT_RANGE_M = 32e6


def is_received(band: Band, satellites: Ints, receiver_bands: tuple[Band, ...]) -> Bools:
    """Whether each satellite sends this band, and a u-blox receiver with `receiver_bands` tracks it."""
    systems, older = systems_of(satellites), may_be_older(satellites)
    beidou = systems == System.BEIDOU
    received = np.array([(system, band) in SIGNALS and bool(SIGNALS[system, band].ubx) for system in System])[systems]
    if band == Band.L2 and Band.L5 in receiver_bands:  # an X20P has neither E5b nor B2I
        return received & ~beidou & (systems != System.GALILEO)
    if band == Band.L2:
        return received & (~beidou | older)
    if band == Band.L5:  # the geostationary satellites of BDS-3 use B2a for SBAS
        return received & ~(beidou & (older | is_geostationary(satellites)))
    return received


def group_delay_share(band: Band, satellites: Ints) -> Floats:
    """Of the first band's. Where the clock refers to an ionosphere-free pair, it grows as the ionosphere's does."""
    beidou = systems_of(satellites) == System.BEIDOU
    return np.where(beidou, BEIDOU_GROUP_DELAY_SHARES[band], iono_ratio(band, satellites))


class OwnErrors:
    """At one receiver. It must see that receiver's stretches in order."""

    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        self._sizes = scenario.peculiarities
        self._standing = gauss_markov(_STANDING_S, scenario.interval_s, 2 * len(scenario.bands), draws)
        biases_m = self._sizes.generation_bias_m * draws.stream("generation").uniform(-1, 1, len(RANGING_BANDS))
        self._generation_bias_m = dict(zip(RANGING_BANDS, biases_m.tolist(), strict=True))

    def make_standing(self, code: Floats, carrier: Floats, satellites: Ints) -> None:
        """Slow down a share of each geostationary satellite's unit errors (T, bands, S), in place."""
        if (still := is_geostationary(satellites)).any():
            share = self._sizes.standing_share
            slow = np.split(self._standing.advance(len(code), satellites[still])[1:], 2, 1)
            for errors, standing in zip((code, carrier), slow, strict=True):
                errors[..., still] = math.sqrt(1 - share) * errors[..., still] + math.sqrt(share) * standing

    def older_code_m(self, band: Band, satellites: Ints, elevation_rad: Floats, range_m: Floats) -> Floats | float:
        """BDS-2's code shortens as the satellite rises, and each receiver delays it differently from BDS-3's."""
        if not (older := may_be_older(satellites)).any():
            return 0.0
        span_m = self._sizes.older_code_error_m * _OLDER_BAND_SHARES.get(band, 0.0)
        error_m = span_m * np.where(range_m > _HIGH_ORBIT_RANGE_M, _HIGH_ORBIT_SHARE, 1.0)
        return older * (error_m * (1 / 3 - (elevation_rad / (math.pi / 2)) ** 2) + self._generation_bias_m[band])
