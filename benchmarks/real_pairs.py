"""Levels, accuracy, availability and integrity on the real station pairs, with default settings."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import Figure
from gbas_core.signals import Estimator, Mode
from tests.support import pairs
from tests.support.altered_pairs import flown_out, shortened
from tests.support.disturbed import VAL_50, in_a_storm, settled, with_creep, worst_ratio
from tests.support.rtklib import fixed_errors_m

_AT_A_PAD = ("stromlo", "saitama")


def run() -> list[Figure]:
    figures = []
    for name in pairs.ALL:
        pair, open_sky = pairs.load(name), name in pairs.OPEN_SKY
        figures += [*_default(name, pair), *([_cold_ifree(name, pair), _stormy(name, pair)] if open_sky else [])]
        figures += [_smoothed(name, pair, mode) for mode in Mode if name not in pairs.STREAMED]
    _, flight, error_m = pairs.run(flown_out(pairs.load("stromlo")))
    highest_m = np.max(np.maximum(flight.vpl_m, flight.lpl_m)[flight.time_s > flight.time_s[0] + 420])
    note = f"error / level {worst_ratio(flight, error_m):.2f}"
    figures.append(
        Figure("stromlo: largest level 5 km out and back at 850 mm/km", highest_m, "m", at_most=1, note=note)
    )
    return [*figures, *(_creeping(name) for name in ("stromlo", "f9p-santo-domingo"))]


def _first_s(solutions, reached) -> str:
    return f"{(solutions.time_s - solutions.time_s[0])[reached].min(initial=np.inf):.0f} s"


def _v95_m(error_m) -> float:
    up_m = np.abs(error_m[np.isfinite(error_m[:, 2]), 2])
    return float(np.percentile(up_m, 95)) if len(up_m) else np.nan


def _at_10_m(solutions) -> float:
    return 100 * (solutions.available & (solutions.vpl_m <= 10))[settled(solutions)].mean()


def _default(name: str, pair) -> list[Figure]:
    _, solutions, error_m = pairs.run(pair, service=VAL_50, details=True)
    elapsed_s, fixed = solutions.time_s - solutions.time_s[0], solutions.integers > 0
    late, level_m = (
        elapsed_s >= 300,
        np.where(solutions.available, np.maximum(solutions.vpl_m, solutions.lpl_m), np.inf),
    )
    with TemporaryDirectory() as scratch:
        theirs_m = fixed_errors_m(name, Path(scratch))
    theirs = np.isfinite(theirs_m[:, 0])
    times = ", ".join(f"{m} m after {_first_s(solutions, level_m <= m)}" for m in (10, 0.5, 0.25))
    medians = "median VPL {:.2f} m, LPL {:.2f} m".format(
        *np.nanmedian([solutions.vpl_m[late], solutions.lpl_m[late]], 1)
    )
    rtk = f"RTKLIB fixes {theirs.mean():.0%} from {_first_s(solutions, theirs)}, 95% vertical {_v95_m(theirs_m):.3f} m"
    both = solutions.available[1:] & solutions.available[:-1]
    steps_m_s = (np.linalg.norm(np.diff(error_m, axis=0), axis=1) / np.maximum(np.diff(elapsed_s), 1))[both]
    residual = np.fmax.reduce(solutions.details["ambiguity_residual_sigmas"])
    at_a_pad = name in _AT_A_PAD
    return [
        Figure(f"{name}: available at 10 m", _at_10_m(solutions), "%", note=times),
        Figure(
            f"{name}: both levels under 0.5 m from five minutes on",
            100 * (level_m[late] < 0.5).mean(),
            "%",
            95 if at_a_pad else None,
            note=medians,
        ),
        Figure(
            f"{name}: 95% vertical error when fixed",
            _v95_m(error_m[fixed]),
            "m",
            at_most=0.05 if at_a_pad else None,
            note=f"fixed {fixed.mean():.0%}; {_v95_m(error_m[late]):.3f} m over all from five minutes on; {rtk}",
        ),
        Figure(
            f"{name}: worst error over level",
            worst_ratio(solutions, error_m),
            at_most=1,
            note=f"largest fixed residual {residual:.1f} sigmas; fastest step {np.nanmax(steps_m_s):.2f} m/s",
        ),
    ]


def _cold_ifree(name: str, pair) -> Figure:
    _, solutions, _ = pairs.run(shortened(pair, 400), mode=Mode.IFREE)
    first_s = (solutions.time_s - solutions.time_s[0])[solutions.available].min(initial=np.inf)
    return Figure(f"{name}: IFree's time to 10 m", first_s, "s", at_most=None if name == "fujisawa-drive" else 30)


def _stormy(name: str, pair) -> Figure:
    _, solutions, error_m = pairs.run(in_a_storm(pair))
    smoothed = _at_10_m(pairs.run(in_a_storm(pair), estimator=Estimator.SMOOTHED)[1])
    note = f"median VPL {np.nanmedian(solutions.vpl_m[settled(solutions)]):.2f} m; "
    note += f"error / level {worst_ratio(solutions, error_m):.2f}; smoothed {smoothed:.0f}%"
    return Figure(f"{name}: available in a storm", _at_10_m(solutions), "%", 95, note=note)


def _smoothed(name: str, pair, mode: Mode) -> Figure:
    _, solutions, error_m = pairs.run(pair, mode=mode, estimator=Estimator.SMOOTHED)
    note = f"median VPL {np.nanmedian(solutions.vpl_m):.1f} m; error / level {worst_ratio(solutions, error_m):.2f}"
    return Figure(f"{name}: smoothed {mode}, 95% vertical error", _v95_m(error_m[settled(solutions)]), "m", note=note)


def _creeping(name: str) -> Figure:
    """The levels allow for one faulty satellite, so this has no target: it shows what lies beyond."""
    rates_m_s = (0.0001, 0.0002, 0.0005)
    ratios = [worst_ratio(*pairs.run(with_creep(pairs.load(name), rate, 0))[1:]) for rate in rates_m_s]
    note = ", ".join(f"{ratio:.2f} at {1e3 * rate:g} mm/s" for ratio, rate in zip(ratios, rates_m_s, strict=True))
    return Figure(f"{name}: creep on every satellite, worst error over level", max(ratios), note=note)
