"""Tells a cycle slip from the ionosphere, and levels each unbroken arc of the carrier with the code.

The ionosphere leaves the ionosphere-free carrier alone, changes continuously, and delays the code as much as it
advances the carrier. A slip fails at least one of these tests, and the edge of a front fails none.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from airborne_client.engine.carrier.errors import CODE_MULTIPATH_S
from gbas_core.arrays import Floats, Ints
from gbas_core.statistics import median

# A cycle on both bands moves the ionosphere-free carrier by 0.11 m. The pairs of slips that move it by less, such as
# 3 and 4 cycles, look like 0.55 m of delay or more.
_IONO_FREE_STEP_M, _DELAY_JUMP_M = 0.07, 0.3
_SIGMAS = 4.0
_SIGMA_PER_MEDIAN = 1.4826  # of a Gaussian's absolute values
_INDEPENDENT_S = 2 * CODE_MULTIPATH_S  # the mean of the code over this long is as good as one independent sample
_FEWEST_SAMPLES = 4
_LONGEST_STEP_S = 125.0


@dataclass(frozen=True, slots=True)
class Slip:
    epoch: int  # the first after it
    delay_step_m: float  # what it would have added to the delay
    iono_free_step_m: float


@dataclass(frozen=True, slots=True)
class Arc:
    epochs: Ints
    delay_m: Floats  # the carrier's, at the code's level
    code_delay_m: Floats  # the code's own, averaged over some minutes
    sigma_m: float  # of the level


def iono_free_steps_m(iono_free_m: Floats) -> Floats:
    """(T, S): each step since the epoch before, less the receivers' clocks."""
    step_m = np.diff(iono_free_m, axis=0, prepend=np.nan)
    return step_m - median(step_m)


def cut_at_slips(
    time_s: Floats, carrier_m: Floats, code_m: Floats, iono_free_step_m: Floats
) -> tuple[list[Ints], list[Slip]]:
    """One satellite's unbroken runs of epochs. Where the code cannot decide, the run is cut and no slip is claimed."""
    step_m = np.diff(carrier_m, prepend=np.nan)
    stepped = np.isfinite(step_m) & (np.diff(time_s, prepend=np.nan) < _LONGEST_STEP_S)
    if not stepped.any():
        return [], []
    noise_m = _SIGMA_PER_MEDIAN * np.median(np.abs(iono_free_step_m[stepped]))
    slipped = stepped & (np.abs(iono_free_step_m) > max(_IONO_FREE_STEP_M, 1.5 * _SIGMAS * noise_m))
    # At a front's edge a step is like the one before it or the one after it, or lies between them.
    around_m = np.pad(np.where(stepped & ~slipped, step_m, 0.0), 1)
    jump_m = step_m - np.median([around_m[:-2], around_m[1:-1], around_m[2:]], 0)
    jumped = stepped & ~slipped & (np.abs(jump_m) > _DELAY_JUMP_M)

    starts = np.flatnonzero(~stepped | slipped | jumped)
    edges, apart_m, cut = np.append(starts, len(time_s)), code_m - carrier_m, ~stepped | slipped
    code_m2 = _code_variance_m2(apart_m)
    for index in np.flatnonzero(jumped[starts]):
        before, at, after = edges[index - 1 : index + 2]
        (old_m, old_m2), (new_m, new_m2) = (
            _mean_and_variance(time_s[part], apart_m[part], code_m2) for part in (slice(before, at), slice(at, after))
        )
        # The code less the carrier stays as it was through the ionosphere, and takes up the whole of a slip.
        shown, sigma = (old_m - new_m) / jump_m[at], np.sqrt(old_m2 + new_m2) / abs(jump_m[at])
        cut[at] = not (shown < 0.5 and 1 - shown > _SIGMAS * sigma)
        slipped[at] = shown > max(0.5, 2 * sigma)
    runs: list[Ints] = [run for run in np.split(np.arange(len(time_s)), np.flatnonzero(cut)) if len(run) > 1]
    return runs, [Slip(int(at), float(step_m[at]), float(iono_free_step_m[at])) for at in np.flatnonzero(slipped)]


def levelled(runs: list[Ints], time_s: Floats, carrier_m: Floats, code_m: Floats, bias_m: float) -> Iterator[Arc]:
    """Without the epochs at which the code contradicts the carrier, as it does when one band's carrier creeps."""
    code_m2 = _code_variance_m2(code_m - carrier_m) if runs else 0.0
    for run in runs:
        duration_s = time_s[run[-1]] - time_s[run[0]]
        if len(run) < _FEWEST_SAMPLES or duration_s < _INDEPENDENT_S:
            continue
        apart_m, window = code_m[run] - carrier_m[run], max(round(_INDEPENDENT_S * len(run) / duration_s), 3)
        level_m, level_m2 = _mean_and_variance(time_s[run], apart_m, code_m2)
        misfit_m = uniform_filter1d(apart_m - level_m, window)
        noise_m = np.hypot((apart_m - level_m - misfit_m).std(), bias_m)
        agreed = np.abs(misfit_m) < _SIGMAS * noise_m
        # A misfit beyond the noise is an error of the carrier or of the code, which averaging does not remove.
        lasting_m2 = max(np.mean(misfit_m**2) - noise_m**2, 0.0)
        delay_m, sigma_m = carrier_m[run] + level_m, float(np.sqrt(level_m2 + lasting_m2 + bias_m**2))
        if agreed.any():
            yield Arc(run[agreed], delay_m[agreed], (delay_m + misfit_m)[agreed], sigma_m)


def _code_variance_m2(apart_m: Floats) -> float:
    """That of its steps, which slips hardly touch. It is twice the white noise's, to allow for the multipath."""
    return float((_SIGMA_PER_MEDIAN * np.nanmedian(np.abs(np.diff(apart_m)))) ** 2)


def _mean_and_variance(time_s: Floats, values_m: Floats, least_m2: float) -> tuple[float, float]:
    """The mean of the code's error, and the variance of that mean."""
    independent = np.clip((time_s[-1] - time_s[0]) / _INDEPENDENT_S, 1, len(time_s))
    return float(values_m.mean()), float(max(values_m.var(), least_m2) / independent)
