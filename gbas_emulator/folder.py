"""The folder that `gbas emulate` writes and `gbas replay` opens. Its manifest says what is in it.

The writers import the physics only when they run, so that replay does not pay for it.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import numpy as np
import tomlkit
from pydantic import Field

from gbas_core.arrays import Floats
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s, to_week
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import results_folder
from gbas_formats.settings.toml import VERSION, Settings, load_toml

if TYPE_CHECKING:
    from gbas_emulator.emulation import Emulation

MANIFEST = "emulation.toml"
SCENARIO_FILE = "scenario.toml"
TRUTH_HEADER = "gps_week,tow_s,x_m,y_m,z_m\n"
_NEVER_S = 1e10  # the end of an outage that has none

_FileName = Annotated[str, Field(pattern=r"^\w[\w.-]{0,99}$")]


class _AircraftEntry(Settings):
    name: _FileName
    recording: _FileName
    settings: _FileName
    truth: _FileName
    link_outages_s: tuple[tuple[float, float], ...] = ()  # GPS time


class _Manifest(Settings):
    site: _FileName
    ground: tuple[_FileName, ...] = Field(min_length=1, max_length=MAX_RECEIVERS)
    aircraft: tuple[_AircraftEntry, ...] = Field(min_length=1)

    @property
    def files(self) -> list[str]:
        flown = (name for entry in self.aircraft for name in (entry.recording, entry.settings, entry.truth))
        return [self.site, *self.ground, *flown]


@dataclass(frozen=True, slots=True)
class EmulatedAircraft:
    name: str
    recording: Path
    settings: Path
    truth: Path
    link_outages_s: tuple[tuple[float, float], ...]


@dataclass(frozen=True, slots=True)
class Folder:
    site: Path
    ground: tuple[Path, ...]
    aircraft: tuple[EmulatedAircraft, ...]


def is_emulated(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def read_folder(path: Path) -> Folder:
    manifest = load_toml(path / MANIFEST, _Manifest)
    if missing := [name for name in manifest.files if not (path / name).is_file()]:
        raise InputError(f"{path} lacks {missing[0]}, which its {MANIFEST} lists. Run `gbas emulate` again.")
    aircraft = tuple(
        EmulatedAircraft(one.name, path / one.recording, path / one.settings, path / one.truth, one.link_outages_s)
        for one in manifest.aircraft
    )
    return Folder(path / manifest.site, tuple(path / name for name in manifest.ground), aircraft)


def emulate(
    scenario: str | Path, out: Path, seed: int | None = None, progress: Callable[[float], None] | None = None
) -> dict[str, Any]:
    """Write a scenario's folder, over nothing but an earlier emulation. Returns its seed, duration and files."""
    from gbas_emulator.emulation import Emulation
    from gbas_emulator.scenario import load_scenario
    from gbas_emulator.settings import SITE_FILE

    emulation, source = Emulation(load_scenario(scenario), seed), Path(scenario).resolve()
    names = (*emulation.ground_names, *emulation.aircraft_names)
    settings = (MANIFEST, SITE_FILE, *(f"{name}.toml" for name in emulation.aircraft_names))
    tables = (*settings, *(f"{name}.ubx" for name in names), *map(_truth_file, emulation.aircraft_names))
    outputs, there = _Emulated("emulate", "", tables), out / SCENARIO_FILE
    with results_folder(out, outputs, inputs=[source]) as folder:
        write_folder(emulation, folder, progress)
        is_own = outputs.is_unlisted(out) or SCENARIO_FILE in outputs.earlier(out)
        if there.resolve() == source or (there.exists() and not is_own):
            (folder / SCENARIO_FILE).unlink()  # the user's own stays, with its comments
        files = sorted(path.name for path in folder.iterdir())
    return {"seed": emulation.scenario.seed, "duration_s": emulation.world.duration_s, "files": files}


class _Emulated(Outputs):
    """An emulated folder has a manifest in the place of a summary and a report."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.tables

    def is_unlisted(self, out: Path) -> bool:
        return not self.listed(out) and is_emulated(out) and bool(load_toml(out / MANIFEST, _Manifest))


def _truth_file(name: str) -> str:
    return "truth.csv" if name == "air" else f"truth-{name}.csv"


def write_folder(emulation: "Emulation", directory: Path, progress: Callable[[float], None] | None = None) -> None:
    from gbas_emulator.scenario import scenario_text
    from gbas_emulator.settings import write_settings

    directory.mkdir(parents=True, exist_ok=True)
    site, settings = write_settings(emulation, directory)
    aircraft = [
        _AircraftEntry(
            name=name,
            recording=f"{name}.ubx",
            settings=path.name,
            truth=_truth_file(name),
            link_outages_s=tuple((start_s, min(end_s, _NEVER_S)) for start_s, end_s in emulation.link_outages_s(name)),
        )
        for name, path in zip(emulation.aircraft_names, settings, strict=True)
    ]
    truths = {entry.name: directory / entry.truth for entry in aircraft}
    names = (*emulation.ground_names, *emulation.aircraft_names)
    for done, name in enumerate(names):
        for fraction in _write_receiver(emulation, name, directory / f"{name}.ubx", truths.get(name)):
            if progress:
                progress((done + fraction) / len(names))
    ground = tuple(f"{name}.ubx" for name in emulation.ground_names)
    manifest = _Manifest(site=site.name, ground=ground, aircraft=tuple(aircraft))
    (directory / SCENARIO_FILE).write_text(scenario_text(emulation.scenario), encoding="utf-8")
    (directory / MANIFEST).write_text(tomlkit.dumps({"version": VERSION} | manifest.model_dump()), encoding="utf-8")


def _write_receiver(emulation: "Emulation", name: str, path: Path, truth: Path | None) -> Iterator[float]:
    """Yields the fraction done."""
    from gbas_emulator.ubx import UbxWriter

    writer = UbxWriter(emulation, name)
    with path.open("wb") as file, truth.open("w", encoding="ascii", newline="") if truth else nullcontext() as rows:
        if rows:
            rows.write(TRUTH_HEADER)
        for observations in emulation.observations(name):
            file.writelines(piece for epoch in writer.encode(observations) for piece in (*epoch.sfrbx, epoch.rawx))
            if not len(observations):
                continue
            if rows:
                write_truth(rows, observations.time_s, emulation.truth_ecef_m(name, observations.time_s))
            yield (observations.time_s[-1] - emulation.start_s) / emulation.world.duration_s


def write_truth(rows: TextIO, tag_s: Floats, position_m: Floats) -> None:
    table = np.column_stack((*to_week(nominal_time_s(tag_s)), position_m))
    np.savetxt(rows, table[np.isfinite(position_m).all(1)], "%d,%.3f,%.4f,%.4f,%.4f")
