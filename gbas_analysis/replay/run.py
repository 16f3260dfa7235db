"""Replay one aircraft, and write epochs.csv, events.csv, summary.json and report.html."""

import csv
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbas_analysis.replay import events
from gbas_analysis.replay.checked_track import TrackCheck
from gbas_analysis.replay.debrief.record import Debrief
from gbas_analysis.replay.engines import solve
from gbas_analysis.replay.inputs import Inputs, Truth
from gbas_analysis.replay.outcome import RUNS_PLOTTED, RunOutcome
from gbas_analysis.replay.streams import Progress, Warn, Warnings
from gbas_analysis.replay.truth import FlightStretch, TruthJudge
from gbas_analysis.reports.strict_json import write_json
from gbas_core.geodesy import Position
from gbas_core.gps_time import to_calendar
from gbas_formats.ownership import DETAILS, REPLAY
from gbas_formats.results_folder import results_folder
from gbas_formats.tables import epochs_csv

if TYPE_CHECKING:
    from gbas_analysis.replay.details import DetailFiles
    from gbas_analysis.replay.recorded import RecordedFlight

SUMMARY_VERSION = 1
_TRUTH_ASTRAY_M = 100.0


def replay(
    inputs: "Inputs | RecordedFlight",
    out: Path,
    report: bool = True,
    progress: Progress = lambda fraction: None,
    lever_arm_m: Position | None = None,
    check: Truth | None = None,
) -> dict[str, Any]:
    """Return the summary. `check` is another program's track. If the input turns out bad, `out` is left as it was."""
    warnings = Warnings()
    warn = warnings.warn
    judge, debrief = TruthJudge(inputs.truth, lever_arm_m), Debrief()
    track_check = TrackCheck(check, inputs.airborne.own_base)
    files = [*inputs.files, check] if isinstance(check, Path) else inputs.files
    outcome = RunOutcome(inputs.airborne.service.val_m, plotted=report)
    detailed = inputs.airborne.details
    unwritten = [*(() if report else ["report.html"]), *(() if detailed else DETAILS)]
    with results_folder(out, REPLAY, inputs=files, unwritten=unwritten) as folder:
        with _detail_files(folder) if detailed else nullcontext() as details:
            stretches = map(track_check.checked, _stretches(inputs, details, warn, progress))
            _write_tables(stretches, judge, outcome, debrief, details, folder)
        judge.check_overlap()
        track_check.check_overlap()
        if outcome.runs > 1:
            warn(
                f"The aircraft's time starts over, as when a file is played again, so there are {outcome.runs} runs. "
                "The tables list them in turn and the figures count them all. The report plots "
                + ("each on its own." if outcome.runs <= RUNS_PLOTTED else f"the first {RUNS_PLOTTED}.")
            )
        if (median_m := outcome.tally.percentile("horizontal", 50)) > _TRUTH_ASTRAY_M:
            warn(f"The solutions are typically {median_m:,.0f} m from the truth. Check that it is this antenna's.")
        directory = None if all(path.is_absolute() for path in files) else Path.cwd()
        summary = {
            "version": SUMMARY_VERSION,
            "first_epoch": to_calendar(round(outcome.first_s, 3)).isoformat(timespec="milliseconds"),
            "last_epoch": to_calendar(round(outcome.last_s, 3)).isoformat(timespec="milliseconds"),
            **outcome.summary(),
            **debrief.summary(),
            "warnings": warnings,
            "details": [name for name in DETAILS if (folder / name).exists()],
            "inputs": inputs.describe() | {"lever_arm_m": lever_arm_m, "check": check, "directory": directory},
        }
        write_json(folder / "summary.json", summary)
        if report:
            from gbas_analysis.replay.report import report_page

            report_page(outcome, summary, debrief).write(folder / "report.html")
    return summary


def _detail_files(folder: Path) -> "DetailFiles":
    from gbas_analysis.replay.details import DetailFiles  # with the messages, which are slow to import

    return DetailFiles(folder)


def _stretches(
    inputs: "Inputs | RecordedFlight",
    details: "DetailFiles | None",
    warn: Warn,
    progress: Progress,
) -> Iterator[FlightStretch]:
    if not isinstance(inputs, Inputs):
        yield from inputs.stretches(warn, progress)
        if details:
            details.add_recorded_ground(inputs, warn)
        return
    for step in solve(inputs, [inputs.airborne], warn, progress):
        if step.ground and details:
            details.add_ground(step.ground)
        solutions = step.solutions[0] if step.solutions else None
        yield FlightStretch(solutions, inputs.approach, step.ground_events, inputs.ground.station, inputs.own_fixes)


def _write_tables(
    stretches: Iterator[FlightStretch],
    judge: TruthJudge,
    outcome: RunOutcome,
    debrief: Debrief,
    details: "DetailFiles | None",
    folder: Path,
) -> None:
    with (
        (folder / "epochs.csv").open("w", encoding="utf-8", newline="") as epochs_file,
        (folder / "events.csv").open("w", encoding="utf-8", newline="") as events_file,
    ):
        epochs_file.write(epochs_csv.HEADER)
        events_table = csv.writer(events_file, lineterminator="\n")
        events_table.writerow(events.HEADER)
        for stretch in stretches:
            happened = [("lgf", event) for event in stretch.ground_events]
            if stretch.solutions:
                judged = judge.judge(stretch.solutions, stretch.approach)
                epochs_file.write(epochs_csv.format_rows(judged.epochs))
                outcome.add(stretch.solutions, judged)
                debrief.add(judged, stretch.station, stretch.approach)
                if details:
                    details.add_air(stretch.solutions)
                happened += (("air", event) for event in stretch.solutions.events)
            for source, event in sorted(happened, key=lambda pair: pair[1].time_s):
                events_table.writerow(events.event_row(source, events.event_fields(event)))
                outcome.add_event(source, event)
