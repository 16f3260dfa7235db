"""The answer to "is the service good, and if not, why?". Whatever has not been heard lately is never called good."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from gbas_runtime.metrics import FRESH_S
from protocol.messages import CorrectionsMessage, ReceiverHealth, ServiceStatus, SolutionMessage
from protocol.messages.judging import misleading_axes, why_unusable
from protocol.messages.reports import FixCheck
from testbed.dashboard import wording
from testbed.dashboard.board import AircraftState, Board
from testbed.dashboard.wording import ROUTINE, sentence, why_text

Level = Literal["good", "caution", "bad", "stale"]
_MAX_NOTES = 100  # the page shows a few, and the others on request
UNCORRECTED = ("no_station", "no_corrections", "stale_corrections")
# What an aircraft says until it has ephemerides and its filters have settled.
_SETTLING = (
    "no_station", "no_corrections", "no_reference_receiver", "no_ephemeris", "ephemeris_mismatch", "no_redundancy",
    "too_few_satellites", "vpl_over_limit", "lpl_over_limit",
)  # fmt: skip
_HOW_LONG = "Service usually begins about a minute after the start."


@dataclass(frozen=True, slots=True)
class Verdict:
    level: Level
    title: str
    why: str = ""
    notes: list[str] = field(default_factory=list)
    starting: bool = False  # there is no service yet, and nothing is wrong


def of_service(board: Board, clock_s: float) -> Verdict:
    ground = board.ground
    if board.expected and math.isinf(ground.heard_s):
        return _starting("The station is being set up.")
    if board.link_problem:
        return Verdict("stale", "No connection to the broker", board.link_problem)
    if not board.is_heard(ground, clock_s):
        return _of_silence(board, clock_s)
    flights = {
        name: of_aircraft(board, board.aircraft[name], clock_s) for name in wording.in_natural_order(board.aircraft)
    }
    notes = list(dict.fromkeys(_ground_notes(board, clock_s)))
    for name, one in flights.items():
        if one.title == "Misleading":
            return Verdict("bad", f"Misleading guidance for {name}", one.why, _few(notes))
    for name, check in _checks(board, clock_s).items():
        if check.level == "bad":
            return Verdict("bad", f"The receiver of {wording.called(name)} has a wrong fix", check.why, _few(notes))
    if ground.is_contested(clock_s):
        why = "Aircraft use neither. Stop one, or give each its own name. The cards show the one that was heard first."
        return Verdict("bad", wording.two_senders(None), why, _few(notes))
    working = board.is_working(ground, clock_s)
    corrections = board.corrections if working else None
    # An aircraft's own recording may hold only the compact broadcast, which the page does not read.
    if not why_unusable(corrections) if corrections else working and flights:
        return _of_working_station(board, flights, notes, clock_s)
    if is_starting(board) and (corrections or not board.corrections):
        doing = "listen for ephemerides" if corrections else "are being set up"
        return _starting(f"The station's receivers {doing}.")
    if corrections is None:
        return Verdict("bad", "No corrections", _waiting(board.status) or "The station sends none.", _few(notes))
    return Verdict("bad", "No usable corrections", _waiting(board.status) or why_unusable(corrections), _few(notes))


def of_aircraft(board: Board, aircraft: AircraftState, clock_s: float) -> Verdict:
    if not board.is_heard(aircraft, clock_s):
        return Verdict("stale", "Silent", f"Last heard {wording.span(clock_s - aircraft.heard_s)} ago.")
    solution = board.current(aircraft, clock_s)
    if _is_settling(aircraft, solution):
        why = why_text(solution.reason) if solution else "its first epoch has yet to come"
        return Verdict("stale", "Starting", f"No service yet: {why}.", starting=True)
    if solution is None:
        return Verdict("bad", "No solution", _waiting(aircraft.status) or "Its receiver sends no measurements.")
    if axes := misleading_axes(solution):
        return Verdict("bad", "Misleading", f"The true {' and '.join(axes)} error exceeds the protection level.")
    if not solution.available:
        why = f"{sentence(why_text(solution.reason))} {_out_of_step(board, solution, clock_s)}"
        return Verdict("bad", "Unavailable", why.strip())
    return Verdict("good", "Available", f"Using {wording.method(solution)}.")


def of_check(check: FixCheck) -> Verdict:
    """Of the receiver's own fix, which an autopilot may be using whatever becomes of our solution."""
    claim = "The receiver reports an RTK fix." if check.fixed else ""
    if check.reason == "ok":
        return Verdict("good", "within the alert limits", claim)
    why = sentence(why_text(check.reason))
    if check.reason == "wrong_fix":
        return Verdict("bad", "wrong", why)
    return Verdict("caution", "not confirmed", f"{why} {claim}".strip())


def is_starting(board: Board) -> bool:
    ground = board.ground
    young = ground.is_young if ground.statuses else any(one.is_young for one in board.aircraft.values())
    return young and not ground.has_served and not _has_fault(board.status)


def receiver_trouble(receiver: ReceiverHealth) -> str:
    """Empty for a receiver that is well."""
    if receiver.state != "running":
        return f"{sentence(receiver.detail or receiver.state)} {receiver.remedy}".strip()
    if receiver.reason != "ok":
        return f"Excluded: {why_text(receiver.reason)}."
    if receiver.antenna in ("short", "open"):
        return f"The antenna's circuit is {receiver.antenna}."
    return "It reports jamming." if receiver.jamming in ("warning", "critical") else ""


def _checks(board: Board, clock_s: float) -> dict[str, Verdict]:
    solutions = {name: board.current(one, clock_s) for name, one in board.aircraft.items()}
    return {name: of_check(one.check) for name, one in solutions.items() if one and one.check}


def _starting(doing: str, notes: Iterable[str] = ()) -> Verdict:
    return Verdict("stale", "Starting", f"{doing} {_HOW_LONG}", _few([*notes]), starting=True)


def _has_fault(status: ServiceStatus | None) -> bool:
    return bool(status and (status.alarms or any(one.state in ("failed", "late") for one in status.receivers)))


def _is_settling(aircraft: AircraftState, solution: SolutionMessage | None) -> bool:
    early = solution.reason in _SETTLING if solution else aircraft.solution is None
    return early and aircraft.is_young and not aircraft.has_served and not _has_fault(aircraft.status)


def _out_of_step(board: Board, solution: SolutionMessage, clock_s: float) -> str:
    """Why corrections that are being sent are of no use to this aircraft."""
    if solution.reason not in UNCORRECTED or not board.corrections or not board.is_working(board.ground, clock_s):
        return ""
    ahead_s = solution.time_s - board.corrections.time_s
    if abs(ahead_s) <= max(FRESH_S, 1.5 * ((board.station and board.station.interval_s) or 0)):
        return "They do not reach the aircraft."
    if ahead_s < 0:
        return f"The aircraft's time is {wording.span(-ahead_s)} behind the station's."
    return f"The station's time is {wording.span(ahead_s)} behind the aircraft's: if files are played, restart both."


def _of_silence(board: Board, clock_s: float) -> Verdict:
    refused = [sentence(board.refusal)] if clock_s - board.refused_s <= FRESH_S else []
    if math.isinf(silent_s := clock_s - board.ground.heard_s):
        if clock_s - board.unverified_s <= FRESH_S:
            why = "Its messages are not signed with the key that the dashboard has for it, so they are not shown."
            return Verdict("stale", "The station is not verified", why, refused)
        why = "Start `gbas lgf`, and check that it uses this broker and this station name."
        why = "Up to here, the recording holds nothing from it." if board.recorded else why
        return Verdict("stale", "Waiting for the station", why, refused)
    why = f"Last heard {wording.span(silent_s)} ago. Its data below is stale."
    return Verdict("stale", "The station is silent", why, refused)


def _of_working_station(board: Board, flights: dict[str, Verdict], notes: list[str], clock_s: float) -> Verdict:
    served = [name for name, one in flights.items() if one.level == "good"]
    failing = [name for name, one in flights.items() if one.level == "bad"]
    lost = [name for name, one in flights.items() if one.title == "Silent"]
    troubles = {name: f"{name}: {flights[name].title.lower()}. {flights[name].why}" for name in failing + lost}
    if failing and not served:
        del troubles[failing[0]]
        why = (
            f"The station sends corrections, but {wording.called(failing[0])} has no service. {flights[failing[0]].why}"
        )
        return Verdict("bad", "Service unavailable", why, _few([*troubles.values(), *notes]))
    if lost and not served:
        del troubles[lost[0]]
        why = f"{flights[lost[0]].why} The station's corrections are good."
        return Verdict("caution", f"{wording.subject(lost[0])} is silent", why, _few([*troubles.values(), *notes]))
    if flights and not served:
        return _starting(
            f"The station sends corrections, and {wording.called(next(iter(flights)))} is settling.", notes
        )
    notes = [*troubles.values(), *notes, *(note for name in served for note in _aircraft_notes(board, name, clock_s))]
    if not flights:
        title, why = "Corrections are good", "No aircraft is reporting."
        if (figure := board.status and board.status.service) and not figure.available and not board.ground.is_young:
            notes.append(f"A user at the station would have no service: {why_text(figure.reason)}.")
    elif len(flights) == 1:
        title, why = (
            "Service available",
            f"{wording.subject(served[0])} is within its alert limits. {flights[served[0]].why}",
        )
    else:
        count = f"{len(served)} of {len(flights)} aircraft"
        title, why = "Service available", f"Within their alert limits: {wording.listed(served)} ({count})."
    level: Level = "caution" if notes else "good"
    # Most rooftops have one receiver. A banner that is always yellow would soon be ignored.
    if board.corrections and board.corrections.receivers == 1:
        notes.append("One reference receiver is in use, so nothing cross-checks it.")
    return Verdict(level, title, why, _few(notes))


def _ground_notes(board: Board, clock_s: float) -> Iterator[str]:
    if status := board.status:
        yield from (sentence(alarm.text) for alarm in status.alarms)
        outdated = status.time_s is None and board.corrections  # sent just before the first epoch
        for number, receiver in enumerate([] if outdated else status.receivers, 1):
            if trouble := receiver_trouble(receiver):
                yield f"Receiver {number}: {trouble}"
    if (corrections := board.corrections) and board.is_working(board.ground, clock_s):
        yield from _exclusions(_ground_holds(corrections))
        # Until the sky is known and the filters have settled, screening passes nothing.
        if corrections.sfcs_screened_out and not board.ground.is_young and not why_unusable(corrections):
            yield sentence(why_text("screened_out"))


def _ground_holds(corrections: CorrectionsMessage) -> Iterator[tuple[str, str, str]]:
    for label, columns in corrections.filters.items():
        for name, reason in zip(corrections.satellites, columns.reason, strict=True):
            if reason != "ok" and reason not in ROUTINE:
                yield name, reason, label.partition("_")[0]


def _exclusions(holds: Iterable[tuple[str, str, str]]) -> Iterator[str]:
    """From each satellite, reason and modes."""
    satellites, modes = defaultdict(set), defaultdict(set)
    for name, reason, detail in holds:
        if reason != "ok" and reason not in ROUTINE:
            satellites[reason].add(name)
            modes[reason].add(detail)
    for reason, names in sorted(satellites.items(), reverse=True):
        where = wording.modes_text(sorted(modes[reason]))
        yield f"{wording.satellites_text(names)} {f'out of {where}' if where else 'excluded'}: {why_text(reason)}."


def _aircraft_notes(board: Board, name: str, clock_s: float) -> Iterator[str]:
    aircraft = board.aircraft[name]
    if aircraft.is_contested(clock_s):
        yield f"{wording.two_senders(name)}. The cards show the one that was heard first."
    if aircraft.status:
        yield from (f"{name}: {sentence(alarm.text)}" for alarm in aircraft.status.alarms)
    if solution := aircraft.solution:
        on_ground = [*_ground_holds(board.corrections)] if board.corrections else []
        told = {reason for _, reason, _ in (*on_ground, *board.held_by(name))}
        barred = {(satellite, mode) for satellite, _, mode in on_ground}  # the station's notes have those
        holds = [hold for hold in board.held_by(name) if (hold[0], hold[2]) not in barred]
        holds += ((one.name, one.reason, "") for one in solution.satellites if one.reason not in told)
        yield from (f"{name}: {text}" for text in _exclusions(holds))
        if solution.check and solution.check.reason != "ok":
            yield f"{name}: the receiver's own fix is not confirmed: {why_text(solution.check.reason)}."
        if solution.mode == "sfcs":
            yield f"{name} uses SFCS, whose VPL does not bound an ionosphere front."


def _waiting(status: ServiceStatus | None) -> str:
    return sentence(f"waiting for {status.waiting_for}") if status and status.waiting_for else ""


def _few(notes: list[str]) -> list[str]:
    return notes if len(notes) <= _MAX_NOTES else [*notes[: _MAX_NOTES - 1], f"And {len(notes) - _MAX_NOTES + 1} more."]
