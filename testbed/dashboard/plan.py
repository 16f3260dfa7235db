"""The plan view's contents, in metres east and north of the station."""

from typing import Any

from gbas_core.approach import Approach
from testbed.dashboard.board import Board
from testbed.dashboard.history import RecentRows

_TRACK_POINTS = 1500  # for all aircraft together, in every update
_LONGEST_TRACK = 120


def plan_view(board: Board, clock_s: float, chosen: str | None) -> dict[str, Any] | None:
    """The page has the chosen aircraft's whole track already."""
    if board.station is None:
        return None
    points = min(_LONGEST_TRACK, _TRACK_POINTS // max(len(board.aircraft), 1))
    aircraft = []
    for name, one in board.aircraft.items():
        solution = board.current(one, clock_s)
        aircraft.append(
            {
                "name": name,
                "place_m": solution and board.on_plan_m(solution.position_ecef_m),
                "lpl_m": solution and solution.lpl_m,
                "track_m": [] if name == chosen else _track_m(one.history, points),
            }
        )
    return {"places": [_landing_place(board, one) for one in board.approaches], "aircraft": aircraft}


def _track_m(history: RecentRows, points: int) -> list[list[float] | None]:
    """From the newest point back, thinned, with None wherever the aircraft's position was unknown in between."""
    track_m: list[list[float] | None] = []
    stride, broken = len(history) // points + 1, False
    for count, row in enumerate(reversed([*history])):
        if row["plan_m"] and count % stride == 0:
            track_m += [None, row["plan_m"]] if broken and track_m else [row["plan_m"]]
            broken = False
        broken |= row["gap"] or not row["plan_m"]
    return track_m


def _landing_place(board: Board, approach: Approach) -> dict[str, Any]:
    return {
        "name": approach.name,
        "threshold_m": board.on_plan_m(approach.threshold_ecef_m),
        "end_m": board.on_plan_m(approach.alignment_ecef_m),
        "pad_m": 2 * approach.course_width_m if approach.to_pad else None,  # as wide as the needle's full scale
    }
