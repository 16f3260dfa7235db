"""`gbas replay` beside RTKLIB's `rnx2rtkp`: whole processes, without the report, on the same plain RINEX files."""

import shutil
import subprocess
import tomllib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure
from benchmarks.pairs import DATA, GBAS, emulate, quickest, rtklib

_REAL_PAIRS = ("stromlo", "saitama", "fujisawa-drive", "f9p-santo-domingo", "rosalia")
_YARDSTICKS = {
    "smoothed": ("DGPS", ["-p", 1, "-f", 1], "pos1-navsys=9\npos1-ionoopt=brdc\npos1-tropopt=saas\n", 3.0),
    # RTKLIB fixes integers by default, and models no ionosphere between the ends.
    "carrier": ("kinematic with fixing", ["-p", 2, "-f", 2], "pos1-navsys=9\n", 1.0),
}


def run() -> list[Figure]:
    figures = []
    with TemporaryDirectory() as name:
        scratch = Path(name)
        for hours, rounds in ((1, 3), (3, 1)):
            figures += _compare(f"{hours} h at 1 Hz", scratch, _emulated_pair(scratch, hours), rounds, judged=True)
        for pair in _REAL_PAIRS if DATA.is_dir() else ():
            figures += _compare(pair, scratch, _real_pair(scratch, pair), 2, judged=False)
    return figures


def _emulated_pair(scratch: Path, hours: int) -> list[float]:
    folder = scratch / "emulated"
    position_m = emulate(folder, hours)
    for source, name in (("air.ubx", "rover.obs"), ("ground-1.ubx", "base.obs")):
        outputs = ("-o", scratch / name, "-n", scratch / "pair.nav")
        command = [rtklib("convbin"), "-r", "ubx", "-v", "3.04", "-od", "-os", *outputs, folder / source]
        subprocess.run(command, check=True, capture_output=True)
    return position_m


def _real_pair(scratch: Path, pair: str) -> list[float]:
    from gbas_formats.measurements.files import open_bytes

    for source, name in (("base.crx.gz", "base.obs"), ("rover.crx.gz", "rover.obs"), ("nav.rnx.gz", "pair.nav")):
        with open_bytes(DATA / pair / source) as packed, (scratch / name).open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    return tomllib.loads((DATA / pair / "truth.toml").read_text())["base_ecef_m"]


def _compare(name: str, scratch: Path, position_m: Sequence[float], rounds: int, judged: bool) -> list[Figure]:
    base, rover, nav, options = (scratch / file for file in ("base.obs", "rover.obs", "pair.nav", "rtklib.conf"))
    ours = [*GBAS, "replay", "--ground", base, f"--ground-at={','.join(map(str, position_m))}", "--air", rover]
    ours += ["--nav", nav, "--no-report", "--out", scratch / "out", "--estimator"]
    theirs = [rtklib("rnx2rtkp"), "-k", options, "-m", 5, "-e", "-r", *position_m, "-o", scratch / "rtklib.pos"]
    figures = []
    for estimator, (mode, flags, settings, goal) in _YARDSTICKS.items():
        options.write_text(settings)
        cost, reference = quickest([[*ours, estimator], [*theirs, *flags, rover, base, nav]], scratch, rounds)
        solved = sum(row.split(",")[2] != "" for row in (scratch / "out/epochs.csv").read_text().splitlines()[1:])
        solved_too = sum(not row.startswith("%") for row in (scratch / "rtklib.pos").read_text().splitlines())
        if not solved or not solved_too:
            raise RuntimeError(
                f"{name}: replay solved {solved} epochs and rnx2rtkp {solved_too}, so their times say nothing."
            )
        note = (
            f"{cost.wall_s:.2f} s against {reference.wall_s:.2f} s (CPU {cost.cpu_s:.2f}, {reference.cpu_s:.2f}); "
            f"{solved} and {solved_too} solutions"
        )
        title = f"Replay's speed, {estimator}, over rnx2rtkp's {mode}: {name}"
        figures.append(Figure(title, reference.wall_s / cost.wall_s, "x", goal if judged else None, note=note))
    return figures
