"""`python -m benchmarks.beside_rtk` prints the README's table and draws its picture.

Our figures are those of `gbas replay` with default settings, from its summary and in the form in which it prints them.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.pictures import save
from gbas_analysis.replay.wording import metres_text, percent_text
from gbas_analysis.reports.style import BLUE, INK, ORANGE, SKY, new_figure
from gbas_core.gps_time import from_week
from testbed import api
from tests.support import data, pairs
from tests.support.rtklib import fixed_errors_m

_TITLES = {
    "saitama": "Saitama, 7 m",
    "stromlo": "Stromlo, 70 m",
    "sichuan-bds": "Sichuan, 217 m, BeiDou alone",
    "f9p-santo-domingo": "Santo Domingo, 1.2 km, u-blox",
    "fujisawa-drive": "Fujisawa, a car at 5.3 km",
}
_DRAWN = ("stromlo", "f9p-santo-domingo")
_COLUMNS = (
    "Pair",
    "Available",
    "Median VPL; LPL",
    "Fixed, with both within 0.5 m, after",
    "95% vertical error",
    "Misleading epochs",
    "RTKLIB's first fix; share fixed",
    "Its 95% vertical error when fixed",
)
_RANGE_M = (0.001, 30)


@dataclass(frozen=True)
class _Run:
    summary: dict
    rtk_elapsed_s: np.ndarray
    rtk_vertical_m: np.ndarray  # NaN where RTKLIB has no fix


def _replayed(name: str) -> _Run:
    folder, pair = data(name), pairs.load(name)
    files = {end: folder / file for end, file in pair.truth["files"].items()}
    summary = api.replay(
        ground=[(files["base"], pair.truth["base_ecef_m"])],
        air=files["rover"],
        nav=files["nav"],
        truth=pair.truth.get("rover_ecef_m") or folder / pair.truth["trajectory"],
    )
    with TemporaryDirectory() as scratch:
        rtk_vertical_m = np.abs(fixed_errors_m(name, Path(scratch))[:, 2])
    return _Run(summary, np.round(pair.rover.time_s - pair.rover.time_s[0], 1), rtk_vertical_m)


def _time_text(time_s: float | None) -> str:
    return "never" if time_s is None else f"{time_s:g} s"


def _cells(run: _Run) -> tuple[str, ...]:
    summary, fixed = run.summary, np.isfinite(run.rtk_vertical_m)
    return (
        percent_text(summary["availability"]),
        "; ".join(metres_text(summary[level]["median"]) for level in ("vpl_m", "lpl_m")),
        _time_text(summary["time_to_half_metre_s"]),
        metres_text(summary["vertical_error_m"]["p95"]),
        str(summary["misleading_epochs"]),
        f"{_time_text(min(run.rtk_elapsed_s[fixed], default=None))}; {fixed.mean():.0%}",
        metres_text(np.percentile(run.rtk_vertical_m[fixed], 95)) if fixed.any() else "",
    )


def _draw(axes, title: str, run: _Run) -> None:
    epochs = run.summary["tables"]["epochs"]
    time_s = from_week(epochs["gps_week"], epochs["tow_s"])
    minutes = (time_s - time_s[0]) / 60
    axes.plot(minutes, epochs["vpl_m"], color=BLUE, label="VPL", zorder=4)
    axes.plot(minutes, epochs["lpl_m"], color=SKY, label="LPL", zorder=3)
    axes.plot(minutes, np.abs(epochs["up_error_m"]), color=INK, linewidth=0.8, label="Our vertical error")
    label = "RTKLIB's vertical error when fixed"
    axes.plot(run.rtk_elapsed_s / 60, run.rtk_vertical_m, ".", color=ORANGE, markersize=2, label=label, zorder=1.9)
    axes.set(title=title, xlabel="Minutes from a cold start", xlim=(0, minutes[-1]), yscale="log", ylim=_RANGE_M)
    axes.yaxis.set_major_formatter("{x:g}")


def main() -> None:
    runs = {name: _replayed(name) for name in _TITLES}
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    for name, run in runs.items():
        print(f"| {' | '.join((_TITLES[name], *_cells(run)))} |")
    figure, row = new_figure(1, len(_DRAWN), sharey=True)
    for axes, name in zip(row, _DRAWN, strict=True):
        _draw(axes, _TITLES[name], runs[name])
    row[0].set_ylabel("Metres")
    lines = row[0].get_lines()
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False, markerscale=4)
    save(figure, "levels.png")


if __name__ == "__main__":
    main()
