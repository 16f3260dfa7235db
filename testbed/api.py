"""The public Python interface. What `__all__` names keeps working in later releases; every other module is private.

Each function does what the command of the same name does. Results are plain dictionaries, which may gain keys.
"""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from gbas_analysis import tables
from gbas_analysis.replay import run
from gbas_analysis.replay.folders import from_folder
from gbas_analysis.replay.inputs import Inputs, Options, Truth, from_files
from gbas_analysis.replay.one_receiver import inspect_receiver, one_receiver
from gbas_analysis.reports.strict_json import to_json
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_core.plugins import Plugin
from gbas_core.threat import DEFAULT_THREAT_MODEL
from gbas_formats.typed_values import checked_ecef, checked_lever_arm, parse_systems

if TYPE_CHECKING:
    from gbas_analysis.replay.recorded import RecordedFlight

__all__ = [
    "InputError", "campaign", "compare", "emulate", "inspect", "read_epochs", "read_tables", "replay", "replay_folder",
]  # fmt: skip

_File = str | PathLike[str]
_Files = _File | Sequence[_File]
_Names = str | Sequence[str]
_Result = dict[str, Any]


def inspect(file: _File) -> _Result:
    """What a recording holds, as `gbas inspect --json` gives it."""
    return _plain(asdict(inspect_receiver(one_receiver(Path(file)))))


def emulate(scenario: _File, out: _File, *, seed: int | None = None) -> _Result:
    """Write the recordings of a built-in scenario, or of a TOML file, to the folder `out`."""
    from gbas_emulator import folder

    return _plain(folder.emulate(str(scenario), Path(out), seed))


def replay(
    *,
    ground: Sequence[tuple[_File, Sequence[float]]],
    air: _File,
    out: _File | None = None,
    nav: _Files = (),
    truth: _File | Sequence[float] | None = None,
    events: Sequence[Mapping[str, Any]] = (),
    check: _File | Sequence[float] | None = None,
    lever_arm_m: Sequence[float] | None = None,
    approach: _File | None = None,
    mode: str | None = None,
    policy: str | None = None,
    estimator: str | None = None,
    service: str | None = None,
    val_m: float | None = None,
    lal_m: float | None = None,
    mask_deg: float | None = None,
    smoothing_s: float | None = None,
    systems: _Names | None = None,
    ground_accuracy_m: float | None = None,
    virtual_distance_m: float | None = None,
    error_model: _File | None = None,
    ground_error_model: _File | None = None,
    air_error_model: _File | None = None,
    plugins: _Files = (),
    details: bool = False,
    report: bool = True,
) -> _Result:
    """Replay recordings, and return the summary. The tables go to the folder `out`, or else into its key "tables".

    `ground` holds each reference recording with its antenna's ECEF position in metres. `truth` is such a position
    or a file of them. `events` are laid over the recordings; each is a scenario's [[events]] table.
    `check` gives another program's positions in the same ways as `truth`, and they get protection levels too.
    """
    options = _options(locals())
    files, positions = [Path(file) for file, _ in ground], [position for _, position in ground]
    inputs = from_files(files, positions, Path(air), _paths(nav), _truth(truth))
    laid = json.loads(to_json([events] if isinstance(events, Mapping) else list(events)))
    inputs = replace(options.apply(inputs), events=tuple(laid))
    return _replay(inputs, out, report, lever_arm_m, check)


def replay_folder(
    folder: _File,
    *,
    out: _File | None = None,
    aircraft: str | None = None,
    nav: _Files = (),
    truth: _File | Sequence[float] | None = None,
    check: _File | Sequence[float] | None = None,
    lever_arm_m: Sequence[float] | None = None,
    approach: _File | None = None,
    mode: str | None = None,
    policy: str | None = None,
    estimator: str | None = None,
    service: str | None = None,
    val_m: float | None = None,
    lal_m: float | None = None,
    mask_deg: float | None = None,
    smoothing_s: float | None = None,
    systems: _Names | None = None,
    ground_accuracy_m: float | None = None,
    virtual_distance_m: float | None = None,
    error_model: _File | None = None,
    ground_error_model: _File | None = None,
    air_error_model: _File | None = None,
    plugins: _Files = (),
    details: bool = False,
    report: bool = True,
) -> _Result:
    """Replay what the services recorded or `emulate` wrote. None leaves a setting as the folder has it."""
    inputs = from_folder(Path(folder), aircraft, _paths(nav), _options(locals()))
    if truth is not None:
        inputs = replace(inputs, truth=_truth(truth))
    return _replay(inputs, out, report, lever_arm_m, check)


def campaign(
    *,
    approaches: int = 1000,
    out: _File | None = None,
    seed: int = 0,
    only: _Names = (),
    mode: str | None = None,
    receivers: int | None = None,
    threat: _File | None = None,
    without: _Names = (),
    plugins: _Files = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> _Result:
    """Fly seeded approaches with fronts and faults, and return the summary; `out` is as for `replay`.

    It runs in this process unless `workers` or `scheduler` is given. Workers import the calling script, so that
    then needs `if __name__ == "__main__":`.
    """
    from gbas_analysis.campaign.request import checked_plan, write_campaign

    plan = checked_plan(
        seed=int(seed),
        only=_listed(only),
        mode=mode or "",
        receivers=receivers,
        threat=DEFAULT_THREAT_MODEL.name if threat is None else os.fspath(threat),
        without=_listed(without),
        plugins=_plugins(plugins),
    )
    count = 1 if workers is None and scheduler is None else workers
    return _run(out, lambda to: write_campaign(plan, approaches, to, count, scheduler, page=out is not None))


def compare(runs: Sequence[_File | _Result] | Mapping[str, _File | _Result], *, out: _File | None = None) -> _Result:
    """Set replays, or campaigns, beside the first. Each is a folder or a result with tables; a mapping names them."""
    from gbas_analysis.compare import request, results

    if isinstance(runs, str | PathLike):
        runs = [runs]
    if isinstance(runs, Mapping):
        named = [(str(name), one) for name, one in runs.items()]
    else:
        named = [(f"run {at}" if isinstance(one, dict) else str(one), one) for at, one in enumerate(runs, 1)]
    opened = (
        results.held(name, one) if isinstance(one, dict) else results.read(name, Path(one)) for name, one in named
    )
    return _plain(request.compare(opened, None if out is None else Path(out)).summary)


def read_epochs(file: _File) -> dict[str, NDArray[Any]]:
    """The columns of an epochs.csv by name. An empty number is NaN, and `available` is boolean."""
    return tables.epoch_columns(Path(file))


def read_tables(folder: _File) -> dict[str, dict[str, NDArray[Any]]]:
    """Every table of a replay's or a campaign's folder, such as "epochs", with its columns by name."""
    return tables.read_tables(Path(folder))


def _run(out: _File | None, write: Callable[[Path], _Result]) -> _Result:
    if out is not None:
        return _plain(write(Path(out)))
    with TemporaryDirectory(prefix="gbas-") as folder:  # so the tables in memory are those of the files
        return _plain(write(Path(folder))) | {"tables": read_tables(folder)}


def _options(given: Mapping[str, Any]) -> Options:
    """From the arguments that both replays take."""
    from gbas_analysis.replay.approach_option import parse_approach

    def model(end: str) -> str | None:
        named = given[f"{end}_error_model"] or given["error_model"]
        return None if named is None else str(named)

    as_given = ("mode", "policy", "estimator", "service", "val_m", "lal_m", "mask_deg", "smoothing_s", "details")
    return Options(
        **{name: given[name] for name in as_given},
        approach=None if given["approach"] is None else parse_approach(os.fspath(given["approach"])),
        systems=None if given["systems"] is None else parse_systems(_listed(given["systems"])),
        ground_accuracy_m=given["ground_accuracy_m"],
        virtual_distance_m=given["virtual_distance_m"],
        ground_error_model=model("ground"),
        air_error_model=model("air"),
        plugins=_plugins(given["plugins"]),
    )


def _plugins(named: _Files) -> tuple[Plugin, ...]:
    from gbas_runtime.plugins.loading import load_plugins

    several = [named] if isinstance(named, str | PathLike) else named
    if not all(isinstance(one, str | PathLike) for one in several):
        raise InputError('A plug-in runs in a process of its own, so save its class and name the file: ["mine.py"].')
    return load_plugins(several)


def _paths(files: _Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def _listed(names: _Names) -> str:
    return names if isinstance(names, str) else ",".join(names)


def _truth(truth: _File | Sequence[float] | None, name: str = "truth") -> Truth | None:
    return Path(truth) if isinstance(truth, str | PathLike) else None if truth is None else checked_ecef(truth, name)


def _arm(lengths_m: Sequence[float] | None) -> Position | None:
    return None if lengths_m is None else checked_lever_arm(lengths_m)


def _plain(result: _Result) -> _Result:
    """As JSON has it, so that no private class leaks out."""
    return json.loads(to_json(result))


def _replay(
    inputs: "Inputs | RecordedFlight",
    out: _File | None,
    report: bool,
    lever_arm_m: Sequence[float] | None,
    check: _File | Sequence[float] | None,
) -> _Result:
    arm_m, track = _arm(lever_arm_m), _truth(check, "check")
    return _run(out, lambda to: run.replay(inputs, to, report and out is not None, lever_arm_m=arm_m, check=track))
