"""Both engines start cold at every minute of every real pair, and run for five minutes with an alert limit of 50 m."""

import numpy as np

from benchmarks.figures import Figure
from tests.support import pairs
from tests.support.altered_pairs import elapsed_s, stretch
from tests.support.disturbed import VAL_50

_RUN_S = 300


def run() -> list[Figure]:
    return [_starts(name) for name in pairs.ALL]


def _starts(name: str) -> Figure:
    pair, ratios, fixed_errors_m, fix_times_s = pairs.load(name), [], [], []
    for from_s in range(0, int(elapsed_s(pair)[-1]) - 30, 60):
        _, solutions, error_m = pairs.run(stretch(pair, from_s, from_s + _RUN_S), service=VAL_50)
        over = np.maximum(np.abs(error_m[:, 2]) / solutions.vpl_m, np.hypot(*error_m[:, :2].T) / solutions.lpl_m)
        ratios.append(np.fmax.reduce(over[solutions.available], initial=0))
        if (fixed := solutions.integers > 0).any():
            fixed_errors_m.append(np.fmax.reduce(np.linalg.norm(error_m[fixed], axis=1), initial=0))
            fix_times_s.append((solutions.time_s - solutions.time_s[0])[solutions.vpl_m < 0.5].min(initial=np.inf))
    note = f"{len(ratios)} starts, {len(fix_times_s)} fix"
    if fix_times_s:
        note += f": within {max(fixed_errors_m):.2f} m; under 0.5 m after a median {np.median(fix_times_s):.0f} s"
        note += f", at most {max(fix_times_s):.0f} s"
    return Figure(f"{name}: worst error over level", max(ratios), at_most=1, note=note)
