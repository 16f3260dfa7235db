"""The receivers' carriers against each other: cycle slips that none reported, and slow drifts."""

import numpy as np

from gbas_core.arrays import Bools, Floats, anywhere
from gbas_core.channels.band_noise import carrier_step_m2
from lgf_service.engine.bands.arcs import ON_COURSE_M, Arcs
from lgf_service.engine.bands.pairs import ReceiverPairs
from lgf_service.engine.bands.signals import Signals

# Twice the steepest gradient on record. Up to this, a difference between two antennas may be the ionosphere's.
_GRADIENT_M_PER_M = 2e-3
_SLIP_SIGMAS = 4.0
_IONO_FREE_SLIP_M = 0.07  # one cycle on each of two bands moves the ionosphere-free carrier by 0.107 m


def _ionosphere_m(pairs: ReceiverPairs, signals: Signals) -> Floats:
    return _GRADIENT_M_PER_M * pairs.spacing_m * signals.iono_scale


def unreported_slips(pairs: ReceiverPairs, signals: Signals, arcs: Arcs, pair_m2: Floats) -> Bools:
    """(T, R, C). Where steps differ, the majority is right; and without one, whoever kept to its own rate."""
    comparable = pairs.difference(arcs.interval_s) == 0
    apart_m = signals.less_band_median(np.where(comparable, pairs.difference(arcs.step_m), np.nan))
    differs = np.abs(apart_m) > 0.25 * signals.wavelength_m
    if not anywhere(differs):
        return np.zeros(arcs.step_m.shape, bool)

    sigma_m = np.sqrt(carrier_step_m2(signals.iono_free_m2(pair_m2), arcs.interval_s.take(pairs.first, 1)))
    free_m = signals.less_band_median(signals.iono_free_m(apart_m))
    dispersive = np.abs(free_m) < np.minimum(_SLIP_SIGMAS * sigma_m, _IONO_FREE_SLIP_M)
    dispersive |= signals.first & signals.on_any_band(dispersive)
    disputed = differs & ~(dispersive & (np.abs(apart_m) < ON_COURSE_M + _ionosphere_m(pairs, signals)))
    against = pairs.by_receiver(disputed).sum(2)
    agreeing = pairs.by_receiver(np.isfinite(apart_m) & ~disputed).sum(2)
    on_course = (agreeing == agreeing.max(1, keepdims=True)) & (np.abs(arcs.surprise_m) < ON_COURSE_M)
    return np.asarray((against > agreeing) & ~on_course)


def drift_sigmas(pairs: ReceiverPairs, signals: Signals, residual_m: Floats, pair_m2: Floats) -> Floats:
    """(T, R, C) from the fixed double differences. A faulty channel is far from all its partners.

    A second band is judged by its ionosphere-free carrier, which no storm moves. The first is judged alone, with an
    allowance for the ionosphere.
    """
    alone = np.maximum(np.abs(residual_m) - _ionosphere_m(pairs, signals), 0) / np.sqrt(pair_m2)
    free = np.abs(signals.less_group_median(signals.iono_free_m(residual_m))) / np.sqrt(signals.iono_free_m2(pair_m2))
    return np.fmin.reduce(pairs.by_receiver(np.where(signals.first, alone, free)), 2)
