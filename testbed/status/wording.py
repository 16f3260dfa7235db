"""Messages in words."""

import math

from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.geodesy import to_geodetic
from gbas_core.gps_time import to_utc
from protocol.messages import EventEntry, FixCheck, GroundStatus, SolutionMessage, reason_text


def utc_clock(time_s: float) -> str:
    return f"{to_utc(round(time_s, 1) + 0.01):%Y-%m-%d %H:%M:%S.%f}"[:-5] + " UTC"


def metres(value_m: float | None, decimals: int = 2) -> str:
    return "-" if value_m is None else f"{value_m:.{decimals}f} m"


def place(solution: SolutionMessage) -> str:
    if solution.position_ecef_m is None:
        return "no position"
    latitude_rad, longitude_rad, height_m = to_geodetic([value or 0.0 for value in solution.position_ecef_m])
    return f"{math.degrees(latitude_rad):.7f}, {math.degrees(longitude_rad):.7f}, {height_m:.2f} m"


def verdict(solution: SolutionMessage) -> str:
    return "available" if solution.available else f"unavailable: {reason_text(solution.reason)}"


def integers_text(solution: SolutionMessage) -> str:
    return f"{solution.integers} fixed integer{'s' * (solution.integers != 1)}"


def check_text(check: FixCheck) -> str:
    bound = f"VPL {metres(check.vpl_m)}, LPL {metres(check.lpl_m)}, {'RTK fixed' if check.fixed else 'not fixed'}"
    parts = [bound] * (check.vpl_m is not None) + [reason_text(check.reason)] * (check.reason != "ok")
    return "; ".join(parts)


def solution_line(solution: SolutionMessage) -> str:
    parts = [utc_clock(solution.time_s), verdict(solution)]
    if solution.position_ecef_m is not None:
        used = sum(satellite.reason == "ok" for satellite in solution.satellites)
        bound = f"VPL {metres(solution.vpl_m)} of {metres(solution.val_m)}"
        parts += [
            MODE_NAMES[solution.mode],
            f"{solution.estimator} estimator",
            integers_text(solution),
            bound,
            f"{used} satellites",
            place(solution),
        ]
    if solution.check:
        parts.append(f"receiver's own fix: {check_text(solution.check)}")
    if solution.error_enu_m is not None:
        parts.append(f"vertical error {metres(solution.error_enu_m[2])}")
    return " | ".join(parts)


def ground_summary(status: GroundStatus) -> str:
    corrected = sum(satellite.reason == "ok" for satellite in status.satellites)
    used = sum(receiver.reason == "ok" for receiver in status.receivers)
    return (
        f"corrections for {corrected} of {len(status.satellites)} satellites, "
        f"from {used} of {len(status.receivers)} receivers"
    )


def event_line(event: EventEntry) -> str:
    receiver = f"receiver {event.receiver}" if event.receiver else None
    subject = " on ".join(filter(None, (event.satellite, receiver)))
    subject = subject or ("receiver's own fix" if event.reason == "wrong_fix" else "service")
    text = f"{utc_clock(event.time_s)} | {subject} {event.action}" + (f" ({event.detail})" if event.detail else "")
    if event.reason != "ok":
        text += f"{', after' if event.action in ('readmitted', 'cleared') else ''}: {reason_text(event.reason)}"
    if event.statistic is not None and event.threshold is not None:
        text += f" ({event.statistic:.4g} against {event.threshold:.4g} {event.unit}".rstrip() + ")"
    return text
