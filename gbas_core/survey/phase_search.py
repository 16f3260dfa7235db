"""The baseline from carrier phases, by the ambiguity function method.

It uses only fractional phases, so it needs no cycle slip detection, and one bad signal has a bounded influence.
A grid finds the peaks at a few epochs, and least squares on all epochs then refines and ranks them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from gbas_core.arrays import Floats
from gbas_core.survey.differences import BaselineDifferences
from gbas_core.survey.thinning import spread

_STEP_M = 0.05  # a quarter of the shortest wavelength
_GRID_EPOCHS = 8
_CANDIDATES = 40
_REFINEMENTS = 4
_SAME_PEAK_M = 0.05


@dataclass(frozen=True, slots=True)
class Carrier:
    """One signal of one constellation, whose satellites share an unknown phase at each epoch."""

    wavelength_m: float
    phase_rad: Floats  # (T, S)
    weight: Floats  # (T, S); zero where there is no measurement
    direction_enu: Floats  # (T, S, 3)


def carriers_of(found: BaselineDifferences) -> list[Carrier]:
    signals, weight, carriers = found.signals, found.weight(found.carrier_m), []
    for clock in np.unique(signals.clocks):
        if (own := (signals.clocks == clock) & signals.has_integer_ambiguity & weight.any(axis=0)).sum() > 1:
            length_m = float(signals.wavelength_m[own][0])
            phase_rad = 2 * np.pi * (np.nan_to_num(found.carrier_m[:, own]) / length_m % 1)
            carriers.append(Carrier(length_m, phase_rad, weight[:, own], found.direction_enu[:, own]))
    return carriers


@dataclass(frozen=True, slots=True)
class Peak:
    shift_enu_m: Floats
    misfit: float  # the weighted mean of 1 - cos(phase residual): 0 is perfect, and chance gives about 0.6
    covariance_m2: Floats  # of one epoch


def best_two(carriers: list[Carrier], half_widths_enu_m: Floats) -> tuple[Peak, Peak] | None:
    """The best and second-best peaks in the search volume, or None if the phases do not determine a position."""
    peaks = [peak for shift_m in _grid_peaks(carriers, half_widths_enu_m) if (peak := refine(carriers, shift_m))]
    peaks.sort(key=lambda peak: peak.misfit)
    others = (peak for peak in peaks if np.linalg.norm(peak.shift_enu_m - peaks[0].shift_enu_m) > _SAME_PEAK_M)
    second = next(others, None)
    return (peaks[0], second) if second else None


def _grid_peaks(carriers: list[Carrier], half_widths_enu_m: Floats) -> Floats:
    axes_m = [np.arange(-half_m, half_m, _STEP_M) for half_m in half_widths_enu_m]
    total = np.zeros([len(axis_m) for axis_m in axes_m], np.float32)
    for carrier in carriers:
        measured = np.flatnonzero((carrier.weight > 0).sum(axis=1) > 1)
        for epoch in measured[spread(len(measured), _GRID_EPOCHS)]:
            seen = carrier.weight[epoch] > 0
            gradient_rad_m = 2 * np.pi / carrier.wavelength_m * carrier.direction_enu[epoch, seen]
            # A plane wave is a product of one factor for each axis, which makes the sum a matrix product.
            east, north, up = (
                np.exp(1j * np.outer(axes_m[n], gradient_rad_m[:, n])).astype(np.complex64) for n in range(3)
            )
            up *= (carrier.weight[epoch] * np.exp(1j * carrier.phase_rad[epoch]))[seen]
            total += np.abs((east[:, None] * north).reshape(-1, seen.sum()) @ up.T).reshape(total.shape)
    maxima = np.flatnonzero(total == maximum_filter(total, size=3))
    maxima = maxima[np.argsort(-total.flat[maxima])[:_CANDIDATES]]
    return np.stack([axis_m[at] for axis_m, at in zip(axes_m, np.unravel_index(maxima, total.shape), strict=True)], -1)


def refine(carriers: list[Carrier], shift_m: Floats) -> Peak | None:
    for _ in range(_REFINEMENTS):
        normal, right_side, misfit, weight_sum, redundancy = np.zeros((3, 3)), np.zeros(3), 0.0, 0.0, -3
        for carrier in carriers:
            gradient_rad_m = 2 * np.pi / carrier.wavelength_m * carrier.direction_enu
            phase_rad, weight = carrier.phase_rad + gradient_rad_m @ shift_m, carrier.weight
            phase_rad -= np.arctan2((weight * np.sin(phase_rad)).sum(1), (weight * np.cos(phase_rad)).sum(1))[:, None]
            mean_rad_m = np.einsum("ts,tsi->ti", weight, gradient_rad_m) / np.maximum(weight.sum(1), 1e-9)[:, None]
            design = (gradient_rad_m - mean_rad_m[:, None]).reshape(-1, 3)
            normal += design.T @ (design * weight.reshape(-1, 1))
            right_side += (weight * np.sin(phase_rad)).reshape(-1) @ design
            misfit += (weight * (1 - np.cos(phase_rad))).sum()
            weight_sum += weight.sum()
            redundancy += np.maximum((weight > 0).sum(1) - 1, 0).sum()
        if redundancy < 1 or np.linalg.cond(normal) > 1e6:
            return None
        shift_m = shift_m - np.linalg.solve(normal, right_side)
    epochs = len(carriers[0].weight)
    return Peak(shift_m, misfit / weight_sum, 2 * misfit / redundancy * epochs * np.linalg.inv(normal))
