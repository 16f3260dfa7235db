"""The variance of each smoothed pseudorange: the error model's, inflated for convergence and for measured noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.curves import Curve
from gbas_core.error_model import SMOOTHING_S, ErrorModel
from gbas_core.memory import Memory
from gbas_core.signals import (
    IFREE_FILTERS,
    Band,
    Filter,
    Mode,
    ifree_noise_factor,
    iono_ratio,
    is_geostationary,
    may_be_older,
)
from gbas_core.voting import voters

_BAND_OF = {name: band for band, name in IFREE_FILTERS.items()}
# The variance of a uniform average of multipath with a 30 s correlation time decays roughly as exp(-age / 60 s).
_SETTLING_S = 60.0
_MEASURING_S = 200.0
# The weight of the prior, in seconds of samples. A channel's prior is its receiver's variance ratio, and a receiver's
# prior is twice the sigma of its model.
_PRIOR_S = 10.0
_UNKNOWN_RECEIVER_RATIO = 4.0
# Each channel's variance ratio is capped at this value in the receiver's pooled estimate.
_POOLED_RATIO_CAP = 25.0
# Variance beyond this multiple of the model's is attributed to obstacles, whose delays smoothing does not reduce.
_SMOOTHABLE_RATIO = 2.0
_LARGEST_JUMP_M = 100.0  # a channel has no weight long before this, and should recover within minutes
# The lowest C/N0 that a small antenna gives under an open sky.
_OPEN_HORIZON_DBHZ, _OPEN_ZENITH_DBHZ = 30.0, 42.0
# Twice a quiet ionosphere's slant rate: the least divergence assumed while an SFCS filter settles.
_QUIET_DIVERGENCE_M_S = 0.002
# The multipath's share of a code's variance. From a geostationary satellite it never changes.
_STANDING_SHARE = 0.55
# One receiver's bias between BeiDou's generations, which mix among the low numbers, and what is left of BDS-2's own
# code errors when two receivers track them differently. Makes differ by up to about a metre, which is two sigmas.
_OLDER_CODE_M = 0.35


@dataclass(frozen=True, slots=True)
class CodeNoise:
    """One code's modelled variances, and the factor that inflates them now. Each broadcasts to (T, R, S)."""

    raw_m2: Floats
    smoothed_m2: Floats
    ratio: Floats


@dataclass(frozen=True, slots=True)
class Noise:
    variance_m2: Mapping[Filter, Floats]  # (T, R, S)
    scale: Floats  # (T, R, 1) the receiver's measured L1 code noise over its model's, at least 1
    code: Mapping[Filter, CodeNoise]
    attenuation: Floats  # (T, R, S) the open-sky signal power divided by the measured one
    jump_ratio: Floats  # (T, R, S) the part of each code's ratio that is for its recent jumps


def by_receiver(curves: Sequence[Curve], elevation_rad: Floats) -> Floats:
    """Each receiver's curve at (T, S) elevations: (T, R, S), or (T, 1, S) when all are the same."""
    if curves.count(curves[0]) == len(curves):
        return curves[0](elevation_rad)[:, None]
    return np.stack([curve(elevation_rad) for curve in curves], 1)


def standing_m2(satellites: Ints, raw_m2: Floats, has_l5: Bools | bool, ends: int = 1) -> Floats:
    """The variance of the code errors that neither show in the innovations nor average out.

    A satellite that sends on L5's frequency is of the newer generation, whatever its number.
    """
    older_m2 = ends * _OLDER_CODE_M**2 * (may_be_older(satellites) & np.logical_not(has_l5))
    return np.where(is_geostationary(satellites), _STANDING_SHARE * raw_m2, older_m2)


class NoiseRatios:
    """Estimates measured over modelled variance. Call `begin` for each block, then use each name once."""

    def __init__(self) -> None:
        self._channels = Memory()
        self._receivers = Memory()

    def begin(self, channels: Channels) -> None:
        self._channels.begin(channels.satellites)
        self._interval_s, self._astray = filled(channels.steps.interval_s), channels.steps.astray
        self._smoothing_s = channels.smoothing_s

    def attenuation(self, name: str, cn0_dbhz: Floats, elevation_rad: Floats) -> Floats:
        """The open-sky signal power divided by the present or the recent mean power, and at least 1.

        An obstacle that attenuates a signal also diffracts it, and that delay can be too steady to show in the
        innovations.
        """
        open_dbhz = _OPEN_HORIZON_DBHZ + (_OPEN_ZENITH_DBHZ - _OPEN_HORIZON_DBHZ) * np.sin(elevation_rad)[:, None]
        factor = np.exp(np.log(10) / 10 * np.maximum(open_dbhz - cn0_dbhz, 0))
        gain = np.minimum(self._interval_s / self._smoothing_s, 1)
        return np.fmax(np.maximum(factor, self._channels.low_pass(f"{name} attenuation", factor, gain)), 1)

    def measure(self, name: str, sample: Floats, voting: Bools | bool = True) -> tuple[Floats, Floats]:
        """Measured over expected variance, at least 1: for each channel, and for its receiver by those `voting`."""
        measured = np.isfinite(sample)
        sample = np.where(measured, sample, 0.0)
        # A long interval gives only one sample, so its weight is limited.
        gain = np.minimum(self._interval_s, _PRIOR_S) / _MEASURING_S
        typical = measured & voting & ~self._astray
        count = typical.sum(-1, keepdims=True)
        pooled = np.minimum(sample * typical, _POOLED_RATIO_CAP).sum(-1, keepdims=True) / np.maximum(count, 1)
        receiver = running_mean(self._receivers, name, pooled, gain * (count > 0), _UNKNOWN_RECEIVER_RATIO)
        channel = running_mean(self._channels, name, sample, gain * measured, receiver)
        # When the other channels are noisy, a quiet channel probably has a steady error, so it gets their ratio.
        receiver = np.maximum(receiver, 1)
        return np.maximum(channel, receiver), receiver


class NoiseMeter:
    def __init__(self, models: Sequence[ErrorModel], smoothing_s: float) -> None:
        self._models = models
        self._smoothing_s = smoothing_s
        self._channels = Memory()
        self._ratios = NoiseRatios()

    def process(self, channels: Channels, elevation_rad: Floats) -> Noise:
        self._channels.begin(channels.satellites)
        self._ratios.begin(channels)
        raw_m2 = by_receiver([model.raw_m for model in self._models], elevation_rad) ** 2
        smoothed_m2 = by_receiver([model.smoothed_m for model in self._models], elevation_rad) ** 2
        sample = self._l1_innovation_m(channels) ** 2 / raw_m2
        voting = voters(np.isfinite(sample), np.isfinite(channels.iono_rate_m_s), channels.satellites)
        l1_ratio, receiver_ratio = self._ratios.measure("l1", sample, voting)

        attenuation = self._ratios.attenuation("l1", channels.cn0_dbhz, elevation_rad)
        jump_ratio = self._jumps_m2(channels) / raw_m2

        has_l5 = Band.L5 in channels.tracks and np.isfinite(channels.tracks[Band.L5].code_m)
        standing_ratio = standing_m2(channels.satellites, raw_m2, has_l5) / raw_m2

        variance_m2, code = {}, {}
        for name, smoothed in channels.filters.items():
            start_m2, settled_m2, ratio = raw_m2, smoothed_m2, l1_ratio
            if name in _BAND_OF:
                factor = ifree_noise_factor(iono_ratio(_BAND_OF[name], channels.satellites))
                start_m2, settled_m2 = raw_m2 * factor**2, self._ifree_m2(smoothed_m2, factor, elevation_rad)
                ratio, _ = self._ratios.measure(name, smoothed.innovation_m**2 / start_m2)
            tau_s = name.smoothing_s(self._smoothing_s)
            unsettled = _unsettled(smoothed.age_s, channels.steps.interval_s, tau_s)
            ratio = np.maximum(ratio, attenuation) + jump_ratio
            code[name] = CodeNoise(start_m2, settled_m2, ratio)
            unsmoothed = np.maximum(ratio * unsettled, ratio - _SMOOTHABLE_RATIO)
            variance_m2[name] = ratio * settled_m2 + unsmoothed * np.maximum(start_m2 - settled_m2, 0)
            variance_m2[name] += standing_ratio * start_m2
            if name.mode == Mode.SFCS:
                variance_m2[name] += _missing_lag_m(channels, tau_s) ** 2
        return Noise(variance_m2, np.sqrt(receiver_ratio), code, attenuation, jump_ratio)

    def _ifree_m2(self, smoothed_m2: Floats, factor: Floats, elevation_rad: Floats) -> Floats:
        if all(model.ifree_m is None for model in self._models):
            return smoothed_m2 * factor**2
        return np.stack([model.ifree_sigma_m(elevation_rad, factor) for model in self._models], 1) ** 2

    def _jumps_m2(self, channels: Channels) -> Floats:
        """A filter that restarts on a code jump absorbs the whole jump, which then appears in no innovation."""
        steps, tracked = channels.steps, np.isfinite(channels.code_m)
        if "jumps" not in self._channels and not anywhere(steps.code_jump_m):
            return steps.code_jump_m
        keep = np.exp(filled(steps.interval_s) * tracked * (-1 / _SETTLING_S))
        return self._channels.recur("jumps", keep, np.minimum(steps.code_jump_m**2, _LARGEST_JUMP_M**2))

    def _l1_innovation_m(self, channels: Channels) -> Floats:
        """The L1 innovation without the ionosphere: that of DFree, or else that of SFCS less its steady-state lag."""
        sfcs = channels.filters[Filter.SFCS]
        lag_s = np.minimum(0.5 * sfcs.age_s, self._smoothing_s)
        innovation_m = sfcs.innovation_m - lag_s * channels.divergence_m_s[Filter.SFCS]
        if Filter.DFREE not in channels.filters:
            return innovation_m
        dfree_m = channels.filters[Filter.DFREE].innovation_m
        return np.where(np.isnan(dfree_m), innovation_m, dfree_m)


def _unsettled(age_s: Floats, interval_s: Floats, tau_s: float) -> Floats:
    """The fraction of the raw code's excess variance that the filter has not yet averaged out."""
    if tau_s < SMOOTHING_S:
        age_s = np.minimum(age_s, 2 * tau_s)
    gain = np.minimum(interval_s / tau_s, 1)
    return np.fmax(np.exp(age_s * (-1 / _SETTLING_S)), gain / (2 - gain))


def _missing_lag_m(channels: Channels, tau_s: float) -> Floats:
    """SFCS lags the ionosphere by tau, which cancels only once the filters at both ends have settled."""
    age_s = channels.filters[Filter.SFCS].age_s
    missing_s = np.where(age_s < tau_s, tau_s - 0.5 * age_s, 0.5 * tau_s * np.exp(1 - age_s / tau_s))
    missing_s = np.fmax(missing_s, channels.steps.interval_s)  # sampling takes one interval off the lag
    iono_m_s = 2 * channels.iono_rate_m_s
    rate_m_s = np.abs(np.where(np.isnan(iono_m_s), channels.divergence_m_s[Filter.SFCS], iono_m_s))
    return missing_s * np.fmax(rate_m_s, _QUIET_DIVERGENCE_M_S)


def running_mean(memory: Memory, name: str, sample: Floats, gain: Floats, prior: Floats | float) -> Floats:
    """An exponentially weighted mean, whose prior starts with the weight of _PRIOR_S of samples and then decays."""
    keep = 1 - gain
    total = memory.recur(f"{name} total", keep, gain * sample)
    weight = memory.recur(f"{name} weight", keep, gain)
    prior_weight = _PRIOR_S / _MEASURING_S * (1 - weight)
    return (total + prior_weight * prior) / (weight + prior_weight)
