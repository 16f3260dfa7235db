"""The receivers' carriers against each other: cycle slips that none reported, and slow drifts."""

from collections.abc import Iterator

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, Ints, anywhere
from gbas_core.channels.band_noise import carrier_step_m2
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Mode, ifree_noise_factor, iono_free_m, iono_ratio, iono_scale, wavelength_m
from gbas_core.statistics import median, median_by_system
from lgf_service.engine.averaging import CONSISTENCY_SIGMAS
from lgf_service.engine.bands.arcs import ON_COURSE_M, Arcs
from lgf_service.engine.bands.pairs import ReceiverPairs

# Twice the steepest gradient on record. Up to this, a difference between two antennas may be the ionosphere's.
_GRADIENT_M_PER_M = 2e-3
_SLIP_SIGMAS = 4.0
_IONO_FREE_SLIP_M = 0.07  # one cycle on each of two bands moves the ionosphere-free carrier by 0.107 m


def _ionosphere_m(pairs: ReceiverPairs, band: Band, satellites: Ints) -> Floats:
    return _GRADIENT_M_PER_M * pairs.spacing_m * iono_ratio(band, satellites) * iono_scale(satellites)


def unreported_slips(
    pairs: ReceiverPairs, arcs: dict[Band, Arcs], pair_m2: dict[Band, Floats], satellites: Ints
) -> dict[Band, Bools]:
    """(T, R, S). Where steps differ, the majority is right; and without one, whoever kept to its own rate."""
    interval_s = arcs[Band.L1].interval_s
    apart_m, differs = {}, {}
    for band, own in arcs.items():
        difference_m = np.where(pairs.difference(own.interval_s) == 0, pairs.difference(own.step_m), np.nan)
        apart_m[band] = difference_m - median(difference_m)
        differs[band] = np.abs(apart_m[band]) > 0.25 * wavelength_m(band, satellites)
    if not any(map(anywhere, differs.values())):
        return dict.fromkeys(arcs, np.zeros(interval_s.shape, bool))

    dispersive = {Band.L1: np.zeros(apart_m[Band.L1].shape, bool)}
    for band in arcs.keys() - {Band.L1}:
        ratio = iono_ratio(band, satellites)
        free_m = iono_free_m(apart_m[Band.L1], apart_m[band], ratio)
        sigma_m = ifree_noise_factor(ratio) * np.sqrt(carrier_step_m2(pair_m2[band], interval_s.take(pairs.first, 1)))
        dispersive[band] = np.abs(free_m - median(free_m)) < np.minimum(_SLIP_SIGMAS * sigma_m, _IONO_FREE_SLIP_M)
        dispersive[Band.L1] |= dispersive[band]
    slipped = {}
    for band, own in arcs.items():
        front = dispersive[band] & (np.abs(apart_m[band]) < ON_COURSE_M + _ionosphere_m(pairs, band, satellites))
        disputed = differs[band] & ~front
        against = pairs.by_receiver(disputed).sum(2)
        agreeing = pairs.by_receiver(np.isfinite(apart_m[band]) & ~disputed).sum(2)
        on_course = (agreeing == agreeing.max(1, keepdims=True)) & (np.abs(own.surprise_m) < ON_COURSE_M)
        slipped[band] = (against > agreeing) & ~on_course
    return slipped


def drift_statistics(
    pairs: ReceiverPairs, residual_m: dict[Band, Floats], pair_m2: dict[Band, Floats], satellites: Ints
) -> Iterator[tuple[Band, Floats]]:
    """(T, R, S) in sigmas, from the fixed double differences. A faulty channel is far from all its partners.

    A second band is judged by its ionosphere-free carrier, which no storm moves. The first is judged alone, with an
    allowance for the ionosphere.
    """
    for band, apart_m in residual_m.items():
        if band == Band.L1:
            sigmas = np.maximum(np.abs(apart_m) - _ionosphere_m(pairs, band, satellites), 0) / np.sqrt(pair_m2[band])
        else:
            ratio = iono_ratio(band, satellites)
            free_m = iono_free_m(residual_m[Band.L1], apart_m, ratio)
            free_m2 = (ratio**2 * pair_m2[Band.L1] + pair_m2[band]) / (ratio - 1) ** 2
            sigmas = np.abs(free_m - median_by_system(free_m, satellites)) / np.sqrt(free_m2)
        yield band, np.fmin.reduce(pairs.by_receiver(sigmas), 2)


def drift_alarm(band: Band, sigmas: Floats) -> Alarm:
    return Alarm(Reason.CARRIER_DRIFT, sigmas, CONSISTENCY_SIGMAS, "sigmas", (Mode.IFREE,), key=band)
