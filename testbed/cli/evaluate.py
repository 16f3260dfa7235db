"""gbas evaluate"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from gbas_analysis.evaluate import numbers, report
from gbas_analysis.evaluate.experiment import evaluate, plan
from gbas_analysis.evaluate.findings import findings, smoothing_notes
from gbas_analysis.evaluate.gradients.report import finding
from gbas_analysis.evaluate.gradients.results import write_csv as write_gradients
from gbas_analysis.evaluate.pairs import Pair, load_pairs
from gbas_analysis.journal import check_journal
from gbas_analysis.replay.folders import whole_chain_inputs
from gbas_analysis.replay.inputs import Options
from gbas_analysis.reports.page import cell_text
from gbas_analysis.running import open_runner
from gbas_core.errors import InputError
from gbas_formats.ownership import Outputs
from testbed.cli import pair_options as pair
from testbed.cli.options import (
    JsonFlag,
    in_range,
    parse_numbers,
    parse_systems,
    print_json,
    print_warnings,
    results_folder,
    write_json,
)

_JOURNAL = "evaluation-so-far.jsonl"
OUTPUTS = Outputs("evaluate", "results days", ("results.csv", "gradients.csv"))


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets the tables, summary.json and report.html.")],
    sources: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PAIRS.toml|FOLDER]...", help="Pairs files, and folders that `gbas replay` takes."),
    ] = None,
    ground: pair.Ground = None,
    ground_at: pair.GroundAt = None,
    air: pair.Air = None,
    nav: pair.Nav = None,
    truth: pair.Truth = None,
    aircraft: pair.Aircraft = None,
    smoothing: Annotated[list[str] | None, typer.Option(metavar="S,...", help="Smoothing times to compare.")] = None,
    mask: Annotated[list[str] | None, typer.Option(metavar="DEG,...", help="Elevation masks to compare.")] = None,
    skip: Annotated[float, typer.Option(metavar="S", help="Leave out the start of each recording.")] = 0,
    policy: pair.Policy = None,
    systems: pair.Systems = None,
    service: pair.Service = None,
    val: pair.Val = None,
    error_model: pair.ErrorModel = None,
    ground_error_model: pair.GroundErrorModel = None,
    air_error_model: pair.AirErrorModel = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes; all cores by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the modes and both estimators on station pairs, and measure the ionosphere's gradients.

    Give one pair with --ground, --ground-at, --air and --truth, or any number in pairs files and folders.
    """
    options = Options(
        policy=policy,
        service=service,
        val_m=val,
        systems=None if systems is None else parse_systems(systems),
        ground_error_model=ground_error_model or error_model,
        air_error_model=air_error_model or error_model,
    )
    if not sources:
        inputs = pair.pair_inputs(ground, ground_at, air, nav, truth)
        pairs = [Pair(Path(str(inputs.air_file)).name, inputs)]
    elif ground or ground_at or air:
        raise InputError("Give either pairs files and folders, or --ground, --ground-at and --air, but not both.")
    else:
        pairs = _listed_pairs(sources, aircraft, nav or [], truth)
    tasks = plan(
        [replace(one, inputs=options.apply(one.inputs)) for one in pairs],
        [value for text in smoothing or () for value in parse_numbers(text, "--smoothing")],
        [value for text in mask or () for value in parse_numbers(text, "--mask")],
        in_range(skip, "--skip", 0, 86_400),
    )
    check_journal(out / _JOURNAL, OUTPUTS.command)
    journal = out / _JOURNAL if len(tasks) > 1 else None
    files = [*(sources or ()), *(path for one in pairs for path in one.inputs.files)]
    with results_folder(out, OUTPUTS, inputs=files) as folder, open_runner(workers, scheduler) as runner:
        try:
            results = evaluate(tasks, runner, journal)
        finally:
            with suppress(OSError):
                if journal and not journal.stat().st_size:
                    journal.unlink()
        rows = list(numbers.rows(results))
        totals = [row for row in rows if row["day"] is None]
        summary = numbers.summary(rows, results)
        write_json(folder / "summary.json", summary)
        numbers.write_csv(folder / "results.csv", rows)
        write_gradients(folder / "gradients.csv", results.gradients)
        report.report_page(results, totals, skip).write(folder / "report.html")
    (out / _JOURNAL).unlink(missing_ok=True)
    print_warnings(results.warnings)
    if as_json:
        print_json(summary)
        return
    lines = [report.HEADER, *(tuple(map(cell_text, row)) for row in report.overview(totals))]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print("\n".join("  ".join(map(str.rjust, line, widths)) for line in lines))
    print(*findings(totals), *smoothing_notes(totals), sep="\n")
    print("\n".join(f"{one['pair']}: {finding(one)}" for one in summary["gradients"]))
    print(f"Results: {out / 'report.html'}")


def _listed_pairs(sources: list[Path], aircraft: str | None, nav: list[Path], truth: str | None) -> list[Pair]:
    pairs = []
    for path in sources:
        pairs += [Pair(str(path), whole_chain_inputs(path, aircraft))] if path.is_dir() else load_pairs(path)
    if truth is not None:
        if len(pairs) > 1:
            raise InputError("--truth is for one pair. With several, give each its own in a pairs file.")
        pairs = [replace(one, inputs=replace(one.inputs, truth=pair.parse_truth(truth))) for one in pairs]
    return [replace(one, inputs=one.inputs.with_nav(nav)) for one in pairs]
