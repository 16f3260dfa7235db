"""The judgements that metrics, readiness and the dashboard must agree on."""

from gbas_core.misleading import misleads
from protocol.messages import CorrectionsMessage, SolutionMessage

MIN_SATELLITES = 4


def usable_satellites(corrections: CorrectionsMessage) -> dict[str, int]:
    """How many satellites each filter has a correction for."""
    return {name: columns.reason.count("ok") for name, columns in corrections.filters.items()}


def why_unusable(corrections: CorrectionsMessage) -> str:
    """Empty if an aircraft could compute a position from these."""
    most = max(usable_satellites(corrections).values(), default=0)
    return "" if most >= MIN_SATELLITES else f"Only {most} satellites have corrections; {MIN_SATELLITES} are needed."


def misleading_axes(solution: SolutionMessage) -> list[str]:
    """Those of "vertical" and "lateral" on which it misleads. None without a truth."""
    up_m = solution.error_enu_m[2] if solution.error_enu_m else None
    axes = ("vertical", up_m, solution.vpl_m), ("lateral", solution.lateral_error_m, solution.lpl_m)
    return [
        axis
        for axis, error_m, level_m in axes
        if error_m is not None and level_m is not None and misleads(solution.available, error_m, level_m)
    ]


def is_misleading(solution: SolutionMessage) -> bool:
    return bool(misleading_axes(solution))
