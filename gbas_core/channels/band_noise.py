"""The size of the errors of each band's unsmoothed pseudorange and carrier, at one end of the link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats, blanked
from gbas_core.channels.noise import CodeNoise, Noise, NoiseRatios, by_receiver
from gbas_core.channels.processor import Channels
from gbas_core.channels.smoothing import FilterInput, hatch_filter
from gbas_core.error_model import DEFAULT_ERROR_MODEL, ErrorModel
from gbas_core.memory import Memory
from gbas_core.signals import IFREE_FILTERS, Band, Filter, iono_ratio
from gbas_core.statistics import median

# A 100 s Hatch filter keeps a quarter of the variance that the carrier estimator's model gives a code. That is how an
# error model's `smoothed_m` sets the least that the code may have.
_SMOOTHED_SHARE = 0.25
# Code beyond twice the variance of an antenna on a roof is behind obstacles, even if it was calibrated there. The noise
# meter sees how their delay varies, and since a delay is never negative, more than that lasts.
_OPEN_SKY_RATIO, _LASTING_SHARE = 2.0, 1.5
# The carrier's error is white noise and multipath. The ground's monitors also allow for a slow random walk.
CARRIER_MULTIPATH_S, CARRIER_WALK_S = 200.0, 1000.0
CARRIER_WHITE_SHARE = 0.2
# How much lower than the first band's a C/N0 reads under an open sky. Receivers track one of a modern signal's two
# components, and they track the encrypted P(Y) code with a squaring loss.
_ONE_COMPONENT_DB, _SEMICODELESS_DB = 3.0, 15.0
# At this rate of the ionosphere on most satellites, a 100 s filter of one band trails the code by a metre. Its
# innovations stay in the noise meter for some times the 200 s over which that averages.
_STORM_M_S, _STORM_REMEMBERED_S = 0.005, 900.0


@dataclass(frozen=True, slots=True)
class BandNoise:
    """Variances, each (T, R, S)."""

    code_m2: Floats  # white noise and multipath
    obstructed_m2: Floats  # a lasting delay by obstacles
    carrier_m2: Floats


class BandNoiseMeter:
    """Give it every block. It measures each band's code as `NoiseMeter` measures the smoothing filters'."""

    def __init__(self, models: Sequence[ErrorModel]) -> None:
        self._models = models
        self._ratios = NoiseRatios()
        self._storms = Memory()
        self._filters = {band: Memory() for band in IFREE_FILTERS}

    def process(self, channels: Channels, noise: Noise, elevation_rad: Floats) -> dict[Band, BandNoise]:
        self._ratios.begin(channels)
        carrier_m2 = by_receiver([model.carrier_m for model in self._models], elevation_rad) ** 2
        roof_m2 = DEFAULT_ERROR_MODEL.raw_m(elevation_rad)[:, None] ** 2
        first = self._first_band(channels, noise)
        # The ratios start out high, until they have been measured. That caution is no sign of an obstacle.
        sample = blanked(_OPEN_SKY_RATIO, channels.filters[Filter.SFCS].innovation_m)
        _, open_ratio = self._ratios.measure("open sky", sample)
        bands = {Band.L1: _variances(first, roof_m2, open_ratio, noise.attenuation, carrier_m2)}
        for band in channels.steps.iono_m:
            loss_db = _SEMICODELESS_DB if band == Band.L2P else _ONE_COMPONENT_DB
            own = self._ratios.attenuation(band, channels.tracks[band].cn0_dbhz + loss_db, elevation_rad)
            attenuation = np.maximum(own, noise.attenuation)  # an obstacle stands in the way of every band
            ratio, _ = self._ratios.measure(band, self._innovation_m(band, channels) ** 2 / first.raw_m2)
            # An error model that was calibrated on two bands tells the second code's variance through IFree's.
            gamma, pair = iono_ratio(band, channels.satellites), noise.code[IFREE_FILTERS[band]]
            smoothed_m2 = (gamma - 1) ** 2 * pair.smoothed_m2 - gamma**2 * first.smoothed_m2
            code = CodeNoise(first.raw_m2, np.maximum(smoothed_m2, first.smoothed_m2), np.maximum(ratio, attenuation))
            bands[band] = _variances(code, roof_m2, open_ratio, attenuation, carrier_m2)
        return bands

    def _first_band(self, channels: Channels, noise: Noise) -> CodeNoise:
        """A storm shows in a single-band satellite's innovations as if it were noise.

        So they count for the other satellites only if its signal is attenuated, and in a storm they count for none.
        """
        code = noise.code[Filter.SFCS]
        if (paired := channels.filters.get(Filter.DFREE)) is None:
            return code
        rapid = median(np.abs(channels.iono_rate_m_s)) > _STORM_M_S
        calm = ~self._storms.hold("storm", rapid, channels.time_s[:, None, None], _STORM_REMEMBERED_S)
        obstructed = np.isnan(paired.innovation_m) & (noise.attenuation > 1.01) & calm
        innovation_m = np.where(obstructed, channels.filters[Filter.SFCS].innovation_m, paired.innovation_m)
        ratio, _ = self._ratios.measure(Band.L1, innovation_m**2 / code.raw_m2)
        ratio = np.minimum(np.maximum(ratio, noise.attenuation) + noise.jump_ratio, code.ratio)
        return replace(code, ratio=np.where(np.isnan(paired.range_m) & calm, code.ratio, ratio))

    def _innovation_m(self, band: Band, channels: Channels) -> Floats:
        """This band's code less its prediction by a divergence-free Hatch filter."""
        steps = channels.steps
        carrier_step_m = steps.carrier_m + (1 + iono_ratio(band, channels.satellites)) * steps.iono_m[band]
        source = FilterInput(channels.tracks[band].code_m, carrier_step_m, steps.code_m[band] - carrier_step_m)
        memory = self._filters[band].begin(channels.satellites, channels.present)
        time_s = channels.time_s[:, None, None]
        return hatch_filter(memory, source, time_s, steps.interval_s, channels.smoothing_s).innovation_m


def _variances(
    code: CodeNoise, roof_m2: Floats, open_ratio: Floats, attenuation: Floats, carrier_m2: Floats
) -> BandNoise:
    measured = np.maximum(code.ratio - (open_ratio - _OPEN_SKY_RATIO), attenuation)
    excess_m2 = measured * code.raw_m2 - _OPEN_SKY_RATIO * np.minimum(code.raw_m2, roof_m2)
    code_m2 = code.ratio * np.maximum(code.raw_m2, code.smoothed_m2 / _SMOOTHED_SHARE)
    return BandNoise(code_m2, _LASTING_SHARE * np.maximum(excess_m2, 0), carrier_m2 * attenuation)


def carrier_step_m2(carrier_m2: Floats, interval_s: Floats | float) -> Floats:
    """The variance of the carrier error's change over an interval."""
    faded = -np.expm1(interval_s * (-1 / CARRIER_MULTIPATH_S))
    return carrier_m2 * (2 * CARRIER_WHITE_SHARE + 2 * (1 - CARRIER_WHITE_SHARE) * faded + interval_s / CARRIER_WALK_S)
