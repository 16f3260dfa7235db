"""The status view on a terminal. Log lines scroll above it. Everything is `Text`, so no name is read as markup."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from gbas_core.reasons import CAUTION_TEXT, Caution
from gbas_formats.text import printable
from protocol.messages import (
    AircraftStatus,
    AirSatellite,
    GroundSatellite,
    GroundStatus,
    Message,
    ReceiverHealth,
    ServiceStatus,
    SolutionMessage,
    reason_text,
)
from testbed.status import wording

STALE_S = MAX_CORRECTION_AGE_S
_GOOD, _WAITING, _BAD = "bold green", "bold yellow", "bold red"

Rows = Iterator[tuple[str, str]]


class StatusView:
    def __init__(self, title: str) -> None:
        self._title = title
        self._status: ServiceStatus | None = None
        self._solution: SolutionMessage | None = None
        self._solved_s = 0.0
        self._console = Console()
        # Transient, since "available" must not stay on the screen after the service has gone.
        self._live = Live(console=self._console, get_renderable=self.render, refresh_per_second=2, transient=True)

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def log_handler(self) -> logging.Handler:
        console = self._console

        class Above(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                console.print(Text(self.format(record), "yellow" if record.levelno >= logging.WARNING else ""))

        return Above()

    def observe(self, message: Message) -> None:
        if isinstance(message, ServiceStatus):
            self._status = message
        elif isinstance(message, SolutionMessage):
            self._solution, self._solved_s = message, time.monotonic()

    def render(self) -> RenderableType:
        status = self._status or ServiceStatus(waiting_for="the service to start")
        solution = self._solution if time.monotonic() - self._solved_s <= STALE_S else None
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        for name, value in (*_solution_rows(solution), *_status_rows(status)):
            table.add_row(Text(printable(name)), Text(printable(value)))
        alarms = [Text(f"ALARM: {printable(alarm.text)}", _BAD) for alarm in status.alarms]
        body = Group(*_headlines(status, solution), *alarms, table)
        width = self._console.width - 3  # room for the terminal's own "^C", which would else push the view down
        return Panel(body, title=Text(self._title), subtitle="Ctrl-C stops. Not certified for navigation.", width=width)


def _headlines(status: ServiceStatus, solution: SolutionMessage | None) -> Iterator[Text]:
    if solution is not None and solution.available:
        yield Text("AVAILABLE", _GOOD)
    elif solution is not None:
        yield Text(f"UNAVAILABLE: {reason_text(solution.reason)}", _BAD)
    if status.waiting_for:
        yield Text(f"Waiting for {printable(status.waiting_for)}", _WAITING)
    elif isinstance(status, GroundStatus):
        yield Text(f"BROADCASTING {wording.ground_summary(status)}", _GOOD)
    elif solution is None:
        yield Text("Waiting for the next epoch", _WAITING)


def _solution_rows(solution: SolutionMessage | None) -> Rows:
    if solution is None:
        return
    metres = wording.metres
    yield "Epoch", wording.utc_clock(solution.time_s)
    if solution.position_ecef_m is None:
        return
    modes = ", ".join(f"{MODE_NAMES[mode]} {metres(vpl_m)}" for mode, vpl_m in solution.vpl_by_mode_m.items())
    yield "Position", wording.place(solution)
    yield "Mode", f"{MODE_NAMES[solution.mode]} (VPL: {modes})"
    estimators = ", ".join(f"{name} {metres(vpl_m)}" for name, vpl_m in solution.vpl_by_estimator_m.items())
    yield "Estimator", solution.estimator + (f" (IFree's VPL: {estimators})" if estimators else "")
    yield "Integers", f"{solution.integers or 'none'} fixed"
    yield "Vertical", f"VPL {metres(solution.vpl_m)}, limit {metres(solution.val_m)}"
    yield "Lateral", f"LPL {metres(solution.lpl_m)}, limit {metres(solution.lal_m)}"
    if solution.check:
        yield "Own fix", wording.check_text(solution.check)
    if solution.error_enu_m is not None:
        yield "Error", "east {}, north {}, up {}".format(*map(metres, solution.error_enu_m))
    if (path := solution.deviations) is not None:
        offsets = f"{metres(path.lateral_m)} left, {metres(path.vertical_m)} high"
        yield "Approach", f"{path.approach}: {metres(path.to_threshold_m, 0)} to go, {offsets}"
    yield "Station", f"{metres(solution.distance_m, 0)} away, corrections {solution.correction_age_s} s old"
    yield from _satellite_rows(solution.satellites)
    for label in solution.cautions:
        yield "Caution", CAUTION_TEXT[Caution[label.upper()]]


def _status_rows(status: ServiceStatus) -> Rows:
    if isinstance(status, GroundStatus) and status.time_s is not None:
        yield "Epoch", wording.utc_clock(status.time_s)
        yield from _satellite_rows(status.satellites)
        if held := [satellite.name for satellite in status.satellites if satellite.iono_alarm]:
            yield "Ionosphere", f"{' '.join(held)}: changes too fast for DFree and SFCS"
    if isinstance(status, AircraftStatus) and status.frame:
        yield "Frame", status.frame
    for receiver in status.receivers:
        yield receiver.name.capitalize(), _receiver_text(receiver)


def _satellite_rows(satellites: Sequence[GroundSatellite | AirSatellite]) -> Rows:
    names = defaultdict(list)
    for satellite in satellites:
        names[satellite.reason].append(satellite.name)
    yield "In use", " ".join(names.pop("ok", ["none"]))
    for reason, left_out in names.items():
        yield "Left out", f"{' '.join(left_out)}: {reason_text(reason)}"


def _receiver_text(receiver: ReceiverHealth) -> str:
    parts = [receiver.model, receiver.state, receiver.detail]
    if receiver.satellites:
        parts.append(f"{receiver.satellites} satellites")
    if receiver.lost_epochs:
        parts.append(f"{receiver.lost_epochs} epochs lost")
    if receiver.reason != "ok" and receiver.state == "running":
        parts.append(f"left out: {reason_text(receiver.reason)}")
    return ", ".join(filter(None, parts))
