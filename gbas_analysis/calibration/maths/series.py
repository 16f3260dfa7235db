"""The quantities that are measured, taken from the channel processing that the engines run.

Code minus carrier is summed from the steps between epochs. So it starts again wherever the engines' filters
would, and is blind to the receiver's clock jumps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbas_analysis.calibration.maths.carrier import less_the_others_m
from gbas_analysis.calibration.maths.shared_slips import SharedSlips
from gbas_core.arrays import Floats
from gbas_core.channels.processor import ChannelProcessor, Channels
from gbas_core.error_model import SMOOTHING_S
from gbas_core.memory import Memory
from gbas_core.observations import Observations
from gbas_core.signals import IFREE_FILTERS, Band, Filter, iono_ratio

SMOOTHINGS_S = (30.0, SMOOTHING_S)
_SETTLED_TIME_CONSTANTS = 2.0


class Series(NamedTuple):
    name: str  # a Band for a raw code, a Filter, a pair's carrier, or a monitor
    smoothing_s: float = 0.0


RAW_L1 = Series(Band.L1)  # also the raw input of SFCS and DFree
DFREE = Series(Filter.DFREE, SMOOTHING_S)
IONO_RATE = Series("iono_rate")
DIVERGENCE = Series("divergence")
MONITORS = (IONO_RATE, DIVERGENCE)
CARRIERS = {band: Series(f"carrier_{band}") for band in IFREE_FILTERS}  # by the second band
# The same without what all satellites share, such as a turning antenna's wind-up, which goes into the clock.
UNSHARED = {series: Series(f"{series.name}_unshared") for series in CARRIERS.values()}
NOT_CODES = (*MONITORS, *CARRIERS.values())


class SeriesMaker:
    def __init__(self) -> None:
        self._processors = {smoothing_s: ChannelProcessor(smoothing_s) for smoothing_s in SMOOTHINGS_S}
        self._shared_slips = SharedSlips()
        self._memory = Memory()

    def process(self, observations: Observations) -> tuple[Channels, dict[Series, Floats]]:
        """(T, S) values, NaN between arcs. Code minus carrier still holds each arc's constant."""
        observations = self._shared_slips.flagged(observations)
        by_smoothing = {seconds: processor.process(observations) for seconds, processor in self._processors.items()}
        channels = by_smoothing[SMOOTHING_S]
        self._memory.begin(channels.satellites)
        values = {DIVERGENCE: channels.divergence_m_s[Filter.SFCS]}
        if Filter.DFREE in channels.filters:
            values[IONO_RATE] = channels.iono_rate_m_s
            values.update(self._raw_m(channels))
            for name in channels.filters:
                # SFCS is held against DFree's carrier, which leaves its lag behind the ionosphere in the error.
                carrier = channels.filters[Filter.DFREE if name == Filter.SFCS else name]
                l1_m = self._summed(f"l1 against {name}", channels.steps.code_m[Band.L1] - carrier.carrier_step_m)
                for smoothing_s, smoothed in by_smoothing.items():
                    output = smoothed.filters[name]
                    settled = output.age_s >= _SETTLED_TIME_CONSTANTS * smoothing_s
                    values[Series(name, smoothing_s)] = np.where(
                        settled, l1_m + (output.range_m - channels.code_m), np.nan
                    )
        return channels, {series: value[:, 0] for series, value in values.items()}

    def _raw_m(self, channels: Channels) -> Iterator[tuple[Series, Floats]]:
        """SESAR eq. 2 for each signal, and Suzuki eq. 10 for each pair. The carriers still hold the ionosphere."""
        steps = channels.steps
        l1_m = steps.code_m[Band.L1] - channels.filters[Filter.DFREE].carrier_step_m
        yield RAW_L1, self._summed(Band.L1, l1_m)
        for band, iono_m in steps.iono_m.items():
            ratio, name = iono_ratio(band, channels.satellites), IFREE_FILTERS[band]
            yield Series(band), self._summed(band, steps.code_m[band] - steps.carrier_m - (1 + ratio) * iono_m)
            # The geometry-free carrier holds two bands' errors, which are taken as equal and independent.
            whole, step_m = CARRIERS[band], (ratio - 1) * iono_m / np.sqrt(2)
            yield whole, self._summed(whole.name, step_m)
            unshared_m = less_the_others_m(step_m, channels.satellites)
            yield UNSHARED[whole], self._summed(UNSHARED[whole].name, unshared_m)
            free_m = (ratio * steps.code_m[Band.L1] - steps.code_m[band]) / (ratio - 1)
            yield Series(name), self._summed(name, free_m - channels.filters[name].carrier_step_m)

    def _summed(self, name: str, step_m: Floats) -> Floats:
        unbroken = np.isfinite(step_m)
        return np.where(unbroken, self._memory.recur(name, unbroken * 1.0, np.where(unbroken, step_m, 0.0)), np.nan)
