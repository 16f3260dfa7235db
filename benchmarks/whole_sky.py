"""What BeiDou and QZSS add on the real pairs that have them, and the levels with a whole constellation faulty."""

import numpy as np

from benchmarks.figures import Figure
from gbas_core.signals import MODES, Mode, System, systems_of
from tests.support import pairs
from tests.support.altered_pairs import shortened, standing_at, with_false_position
from tests.support.disturbed import VAL_50, worst_ratio

_PAIRS = ("laos", "saitama", "fujisawa-drive", "cardedeu-drive")
_FAULTY_S = 180
_FALSE_PATHS = (
    standing_at(2, 0, 3),
    standing_at(3, 3, 8),
    standing_at(0.5, 0, 1, from_s=90),
    lambda seconds: np.outer(np.maximum(seconds - 60, 0), (0.01, 0, 0.02)),
)


def run() -> list[Figure]:
    figures = [_service("sichuan-bds", "BeiDou alone", (System.BEIDOU,), 95)]
    for name in _PAIRS:
        without = _service(name, "GPS and Galileo", pairs.GPS_AND_GALILEO)
        figures += [without, _service(name, "all constellations", tuple(System), without.measured), _faulty(name)]
    return figures


def _service(name: str, sky: str, systems: tuple[System, ...], at_least: float | None = None) -> Figure:
    _, solutions, _ = pairs.run(pairs.load(name), systems=systems)
    _, wide, error_m = pairs.run(pairs.load(name), systems=systems, service=VAL_50)
    fixed_s = (solutions.time_s - solutions.time_s[0])[solutions.integers > 0].min(initial=np.inf)
    note = "median VPL {:.2f} m, LPL {:.2f} m; ".format(*np.nanmedian([solutions.vpl_m, solutions.lpl_m], 1))
    note += f"first fix {fixed_s:.0f} s; {np.mean(solutions.mode == MODES.index(Mode.SFCS)):.1%} on one band; "
    note += f"with a VAL of 50 m, {wide.available.mean():.1%} and error / level {worst_ratio(wide, error_m):.2f}"
    return Figure(f"{name}, {sky}: available", 100 * solutions.available.mean(), "%", at_least, note=note)


def _faulty(name: str) -> Figure:
    """Each constellation in turn fits a false position in the rover: from the start, as a step, and as a creep."""
    pair = pairs.load(name)
    pair = shortened(pair, _FAULTY_S if name != "cardedeu-drive" else 500)  # its truth begins late
    ratios = [
        worst_ratio(*pairs.run(with_false_position(pair, system, path), service=VAL_50)[1:])
        for system in set(systems_of(pair.rover.satellites).tolist())
        for path in _FALSE_PATHS
    ]
    return Figure(f"{name}, one constellation faulty: worst error over level", max(ratios), at_most=1)
