"""A board as the page wants it: joined, judged and worded, so that the page only draws."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SLOT_BY_NAME, SLOTS, Estimator
from protocol.messages import AirSatellite, GroundSatellite, ReceiverHealth, SolutionMessage
from protocol.messages.reports import ServiceFigure
from testbed.dashboard import verdict, wording
from testbed.dashboard.board import AircraftState, Board, worst_iono_rate
from testbed.dashboard.convergence import outlook
from testbed.dashboard.plan import plan_view

View = dict[str, Any]
_OF_APPROACH = ("name", "glide_path_deg", "crossing_height_m", "course_width_m", "to_pad")


def chosen_aircraft(board: Board, wanted: str | None) -> str | None:
    """The first, unless one is asked for. One that is not heard is not replaced by another."""
    if wanted:
        return wanted if wanted in board.aircraft else None
    return next(iter(wording.in_natural_order(board.aircraft)), None)


def page_view(board: Board, clock_s: float, link_problem: str, wanted: str | None) -> View:
    """The present state, with the details of the chosen aircraft."""
    board.watch(clock_s, link_problem)
    chosen = chosen_aircraft(board, wanted)
    aircraft = board.aircraft[chosen] if chosen else None
    solution = board.current(aircraft, clock_s) if aircraft else None
    ground_s = board.ground.time_s
    working = board.is_working(board.ground, clock_s)
    # "Available" is said of one epoch, so the clock beside it is that epoch's.
    time_s = solution.time_s if solution and (solution.available or not working) else ground_s or board.time_s
    # After the station's time has gone back, the aircraft's past only seems to be of the same moments.
    in_step = not (aircraft and ground_s and working and (aircraft.time_s or 0) - ground_s > board.fresh_s)
    flying = chosen if aircraft and board.is_heard(aircraft, clock_s) else None
    sky_of = None if solution and not solution.satellites else flying  # slim reports leave the satellites out
    satellites = _satellites(board, sky_of, solution)
    placed = any(board.current(one, clock_s) for one in board.aircraft.values()) if board.aircraft else working
    return {
        "station": board.name,
        "time_s": time_s and wording.unix_time_s(time_s),
        "verdict": asdict(verdict.of_service(board, clock_s)),
        "ground": _ground(board, clock_s),
        "satellites": satellites,
        "constellations": _constellations(satellites),
        "sky_of": sky_of,
        "fleet": [_summary(board, name, clock_s) for name in wording.in_natural_order(board.aircraft)],
        "aircraft": _details(board, chosen, aircraft, clock_s) if chosen and aircraft else None,
        "missing": wanted if wanted and not chosen else None,
        "in_step": in_step,
        "plan": plan_view(board, clock_s, chosen),
        # What each kind of card shows is old. A card that has never had anything is only empty.
        "stale": {
            "ground": not working and ground_s is not None,
            "status": not board.is_heard(board.ground, clock_s) and board.status is not None,
            "air": bool(aircraft) and not flying,
            "flight": bool(aircraft and aircraft.history) and solution is None,
            "plan": board.station is not None and not placed,
        },
    }


def station_summary(board: Board, clock_s: float, link_problem: str) -> View:
    board.watch(clock_s, link_problem)
    state = verdict.of_service(board, clock_s)
    return {"name": board.name, "level": state.level, "title": state.title, "starting": state.starting}


def _ground(board: Board, clock_s: float) -> View:
    status, corrections, time_s = board.status, board.corrections, board.ground.time_s
    receivers = [
        _receiver(f"Receiver {number}{', the base' * (one.name == 'base')}", one, verdict.is_starting(board))
        | {"left_out": wording.satellites_text(board.events.left_out((None, board.ground.run or ""), number))}
        for number, one in enumerate(status.receivers if status else [], 1)
    ]
    return {
        "time_s": time_s and wording.unix_time_s(time_s),
        "silent": not board.is_heard(board.ground, clock_s),
        "stale": not board.is_working(board.ground, clock_s),
        "receivers": receivers,
        "filters": {name: wording.filter_name(name) for name in (corrections.filters if corrections else ())},
        "screening": _screening(board),
        "virtual_distance_m": board.station and board.station.virtual_distance_m,
        "service": status and status.service and _service(status.service),
        "antennas": [one.model_dump() for one in status.antennas] if status else [],
    }


def _service(figure: ServiceFigure) -> View:
    why = "" if figure.available else wording.sentence(wording.why_text(figure.reason))
    return figure.model_dump() | {"why": why, "watched": wording.span(figure.watched_s or 0)}


def _screening(board: Board) -> str:
    if (status := board.status) is None or status.time_s is None:
        return ""
    if status.screened_out:
        return "screening: starting" if board.ground.is_young else "screening: SFCS withheld"
    return "screening off" if status.screening_factor is None else f"screening factor {status.screening_factor:.2f}"


def _receiver(title: str, receiver: ReceiverHealth, starting: bool) -> View:
    trouble = verdict.receiver_trouble(receiver)
    return {"title": title, "trouble": trouble, "starting": starting and bool(trouble), **receiver.model_dump()}


def _summary(board: Board, name: str, clock_s: float) -> View:
    aircraft = board.aircraft[name]
    solution = board.current(aircraft, clock_s)
    return {
        "name": name,
        "verdict": asdict(verdict.of_aircraft(board, aircraft, clock_s)),
        "mode": solution and wording.mode_name(solution.mode),
        "vpl_m": solution and solution.vpl_m,
        "fix": solution and _fix(solution),
        "check": solution and solution.check and asdict(verdict.of_check(solution.check)),
    }


def _fix(solution: SolutionMessage) -> str | None:
    """What the position rests on."""
    if solution.vpl_m is None:
        return None
    return "fixed" if solution.integers else "float" if solution.estimator == Estimator.CARRIER else "code"


def _details(board: Board, name: str, aircraft: AircraftState, clock_s: float) -> View:
    solution, summary = board.current(aircraft, clock_s), _summary(board, name, clock_s)
    flown = board.approach_of(aircraft)
    switch = aircraft.switch if solution and aircraft.switch and aircraft.switch.detail == solution.mode else None
    receivers = aircraft.status.receivers if aircraft.status else []
    # An aircraft's own base is also the station's receiver, and is listed once.
    on_ground = board.status.receivers if board.status and board.is_heard(board.ground, clock_s) else []
    listed = {(one.name, one.state) for one in on_ground}
    return summary | {
        "time_s": aircraft.time_s and wording.unix_time_s(aircraft.time_s),
        "solution": solution and solution.model_dump(exclude={"satellites"}),
        "used": sum(one.reason == "ok" for one in solution.satellites) if solution and solution.satellites else None,
        "outlook": solution and outlook(aircraft.history, solution),
        "cautions": [wording.caution_text(label) for label in solution.cautions] if solution else [],
        "switch": switch and {"time_s": wording.unix_time_s(switch.time_s), "cause": wording.why_text(switch.reason)},
        "receivers": [
            _receiver(f"{name}: base" if index else name, one, summary["verdict"]["starting"])
            for index, one in enumerate(receivers)
            if not index or (one.name, one.state) not in listed
        ],
        "frame": wording.sentence(aircraft.status.frame) if aircraft.status else "",
        "approach": flown and {key: getattr(flown, key) for key in _OF_APPROACH},
    }


def _satellites(board: Board, flying: str | None, solution: SolutionMessage | None) -> list[View]:
    ground = {one.name: one for one in board.status.satellites} if board.status else {}
    air = {one.name: one for one in solution.satellites} if solution else {}
    held = {name: reason for name, reason, _ in board.held_by(flying)} if flying and solution else {}
    corrections = _corrections(board)
    unused = None
    if flying:
        unused = "the aircraft does not track it" if solution and solution.vpl_m else "the aircraft has no solution"
    cut_off = bool(flying) and (solution is None or solution.reason in verdict.UNCORRECTED)
    if solution and cut_off:
        unused = "the aircraft has no corrections"
    names = sorted(
        ground.keys() | air.keys() | corrections.keys(), key=lambda name: (SLOT_BY_NAME.get(name, SLOTS), name)
    )
    return [
        _satellite(name, ground.get(name), air.get(name), corrections.get(name, {}), held.get(name), unused, cut_off)
        for name in names
    ]


def _constellations(satellites: list[View]) -> list[View]:
    """Those in view, each with the number of its satellites that are in use."""
    seen = {one["name"][:1] for one in satellites}
    used = Counter(one["name"][:1] for one in satellites if one["state"] in ("used", "limited"))
    return [
        {"letter": row.letter, "name": row.name, "used": used[row.letter]}
        for row in CONSTELLATIONS
        if row.letter in seen
    ]


def _corrections(board: Board) -> dict[str, dict[str, View]]:
    """By satellite, then by filter."""
    if (message := board.corrections) is None:
        return {}
    return {
        satellite: {
            name: {
                "reason": columns.reason[row],
                "withheld": "" if columns.reason[row] == "ok" else wording.why_text(columns.reason[row]),
                "prc_m": columns.prc_m[row],
                "rrc_m_s": columns.rrc_m_s[row],
                "sigma_m": columns.sigma_m[row],
                "b_m": [column[row] for column in columns.b_m],
            }
            for name, columns in message.filters.items()
        }
        for row, satellite in enumerate(message.satellites)
    }


def _satellite(
    name: str,
    ground: GroundSatellite | None,
    air: AirSatellite | None,
    filters: dict[str, View],
    held: str | None,
    unused: str | None,
    cut_off: bool,
) -> View:
    seen = ground or air
    on_ground = [*([ground.reason] if ground else []), *(one["reason"] for one in filters.values())]
    state, why = _state(on_ground, air.reason if air else None, held, unused, cut_off)
    air_rate = (air.iono_rate_m_s, air.iono_rate_limit_m_s) if air else (None, None)
    return {
        "name": name,
        "azimuth_deg": seen and seen.azimuth_deg,
        "elevation_deg": seen and seen.elevation_deg,
        "state": state,
        "why": why,
        "ground_cn0_dbhz": ground and (ground.cn0_dbhz, ground.second_cn0_dbhz),
        "air_cn0_dbhz": air and (air.cn0_dbhz, air.second_cn0_dbhz),
        "ground_iono_m_s": ground and worst_iono_rate(ground),
        "air_iono_m_s": None if None in air_rate else air_rate,
        "filters": filters,
    }


def _state(
    on_ground: list[str], in_air: str | None, held: str | None, unused: str | None, cut_off: bool
) -> tuple[str, str]:
    """Used; limited (used, but a monitor bars it from some modes); excluded; or idle (nothing wrong, but not used).

    With an aircraft, which is when `unused` has words, only that aircraft says what is used. A bar from some modes
    is not why a satellite goes unused by an aircraft that is `cut_off` from corrections, or that lacks its signal.
    """
    if unused and "ok" in on_ground:
        if cut_off or in_air in (None, "not_tracked"):
            return "idle", unused
        if in_air in wording.ROUTINE - {"no_correction"}:
            return "idle", wording.why_text(in_air or "")
    in_use = "ok" in on_ground if unused is None else in_air == "ok"
    reasons = [reason for reason in (*on_ground, in_air, held) if reason and reason != "ok"]
    if faults := [reason for reason in reasons if reason not in wording.ROUTINE]:
        return "limited" if in_use else "excluded", wording.why_text(faults[0])
    if in_use:
        return "used", ""
    if unused and "ok" in on_ground and in_air == "no_correction":
        return "idle", unused
    return "idle", wording.why_text(next(iter(reasons), "not_tracked"))
