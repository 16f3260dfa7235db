"""The Hatch filter (Konno fig. 2), and the inputs that make it SFCS, DFree or IFree (eq. 1, 2 and 25)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.channels.alignment import Aligned
from gbas_core.channels.slips import Steps
from gbas_core.memory import Memory
from gbas_core.signals import IFREE_FILTERS, Band, Filter, iono_free_m, iono_ratio


@dataclass(frozen=True, slots=True)
class FilterInput:
    code_m: Floats  # NaN where the filter lacks a code or a carrier
    carrier_step_m: Floats  # NaN where it must restart
    mismatch_m: Floats  # the code's step less the carrier's


@dataclass(frozen=True, slots=True)
class Smoothed:
    range_m: Floats  # NaN where the filter lacks a code or a carrier
    age_s: Floats  # since the last restart
    innovation_m: Floats  # the code less its prediction; NaN at a restart
    carrier_step_m: Floats


def filter_inputs(aligned: Aligned, steps: Steps, dual_smoothing: bool) -> Iterator[tuple[Filter, FilterInput]]:
    def inputs(code_m: Floats, tracked: Bools, code_step_m: Floats, carrier_step_m: Floats) -> FilterInput:
        return FilterInput(np.where(tracked, code_m, np.nan), carrier_step_m, code_step_m - carrier_step_m)

    l1, code_step_m = aligned.tracks[Band.L1], steps.code_m[Band.L1]
    locked = np.isfinite(l1.carrier_m)
    single = inputs(l1.code_m, locked, code_step_m, steps.carrier_m)
    yield Filter.SFCS, single
    if dual_smoothing:
        yield Filter.SFCS_30, single
    if not steps.iono_m:
        return

    # Every second carrier gives DFree the same step, so the filter continues while any of them is tracked.
    paired = {band: locked & np.isfinite(aligned.tracks[band].carrier_m) for band in steps.iono_m}
    iono_m, *others_m = steps.iono_m.values()
    for other_m in others_m:
        iono_m = np.where(np.isnan(iono_m), other_m, iono_m)
    any_pair = np.logical_or.reduce(list(paired.values()))
    yield Filter.DFREE, inputs(l1.code_m, any_pair, code_step_m, steps.carrier_m + 2 * iono_m)

    for band, iono_m in steps.iono_m.items():
        ratio = iono_ratio(band, aligned.satellites)
        free_m = iono_free_m(l1.code_m, aligned.tracks[band].code_m, ratio)
        free_step_m = iono_free_m(code_step_m, steps.code_m[band], ratio)
        yield IFREE_FILTERS[band], inputs(free_m, paired[band], free_step_m, steps.carrier_m + iono_m)


def hatch_filter(
    memory: Memory, source: FilterInput, time_s: Floats, interval_s: Floats, smoothing_s: float
) -> Smoothed:
    """The state is the raw pseudorange minus the smoothed one, which is small and unaffected by clock jumps."""
    tracked = np.isfinite(source.code_m)
    running = tracked & np.isfinite(source.mismatch_m)
    age_s = memory.since("restart", tracked & ~running, time_s)
    # The gain starts as 1/k, a uniform average, so that the error of the first pseudorange decays quickly.
    gain = interval_s / np.maximum(np.minimum(age_s + interval_s, smoothing_s), interval_s)
    keep = np.where(running, 1 - gain, ~tracked)
    excess_m = memory.recur("excess", keep, np.where(running, keep * source.mismatch_m, 0.0))
    innovation_m = memory.previous("last excess", excess_m) + source.mismatch_m
    return Smoothed(source.code_m - excess_m, age_s, innovation_m, source.carrier_step_m)
