"""The outcome of each approach in words, from its figures in summary.json."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gbas_analysis.replay.wording import clock_text, count_text, metres_text, time_of
from gbas_analysis.reports.findings import Finding, Tone
from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.reasons import REASON_BY_LABEL

Figures = Mapping[str, Any]
_MOST_TOLD = 4


def landings_finding(approaches: Sequence[Figures]) -> Finding:
    judged = [one for one in approaches if one["allowed"] is not None]
    refused, misled = sum(not one["allowed"] for one in judged), any(one["misleading"] for one in approaches)
    tone: Tone = "bad" if misled else "warning" if refused else "good"
    if not judged:
        headline = "No approach went on to land"
    elif len(judged) == 1:
        headline = f"The landing would {'not ' * refused}have been allowed"
    elif refused:
        headline = f"{refused:,} of {len(judged):,} landings would not have been allowed"
    else:
        headline = f"{'Both' if len(judged) == 2 else f'All {len(judged):,}'} landings would have been allowed"
    if misled:
        headline += ", and the guidance was misleading"
    numbered = list(enumerate(approaches, 1))
    worst = sorted(numbered, key=lambda pair: (not pair[1]["misleading"], pair[1]["allowed"] is not False))
    told = [outcome_text(number, one) for number, one in sorted(worst[:_MOST_TOLD], key=lambda pair: pair[0])]
    if untold := len(approaches) - len(told):
        told.append(f"The report's table has the other {untold:,}.")
    return Finding(headline, " ".join(told), tone if judged or misled else "neutral")


def largest_on_landing_m(approaches: Sequence[Figures], name: str) -> float:
    """Of all the landings, each from its decision height on. NaN if there is none."""
    landings = (one["largest_on_landing"] for one in approaches if one["largest_on_landing"])
    return max((one[name] for one in landings if one[name] is not None), default=math.nan)


def outcome_text(number: int, figures: Figures) -> str:
    if refusal := figures["refused"]:
        height_m = refusal["above_threshold_m"]
        outcome = (
            f"had no service at {clock_text(time_of(refusal))} UTC, {height_m:z.{0 if height_m > 10 else 1}f} m up, "
            f"because {REASON_BY_LABEL[refusal['reason']].text}"
        )
    elif figures["allowed"]:
        outcome = "had service from the decision height on"
    else:
        return f"Approach {number} ended before the decision height.{_misled_text(figures)}"
    place = touchdown_text(figures)
    touched = f"It touched down {place}." if place else "No touchdown was seen."
    return f"Approach {number} {outcome}. {touched}{_misled_text(figures)}"


def _misled_text(figures: Figures) -> str:
    return f" It had {count_text(figures['misleading'], 'misleading epoch')}." if figures["misleading"] else ""


def touchdown_text(figures: Figures) -> str | None:
    if not (place := figures["touchdown"]):
        return None
    left_m, beyond_m = place["left_m"], place["beyond_m"]
    source = ", by its own position"
    if place["by_truth"]:
        source = f", with a position error of {metres_text(place['horizontal_error_m'])}"
    if figures["to_pad"]:
        return f"{metres_text(math.hypot(left_m, beyond_m))} from the pad's centre{source}"
    side = "on" if abs(left_m) < 0.05 else f"{abs(left_m):.1f} m {'left' if left_m > 0 else 'right'} of"
    along = "past" if beyond_m >= 0 else "short of"
    return f"{abs(beyond_m):,.0f} m {along} the threshold and {side} the centre line{source}"


def switches_text(figures: Figures) -> str:
    switches = figures["switches"]
    if not switches:
        return f"{MODE_NAMES[figures['first_mode']]} throughout"
    steps = [f"{MODE_NAMES[one['mode']]} from {clock_text(time_of(one))}" for one in switches[:_MOST_TOLD]]
    more = f", and {len(switches) - len(steps):,} more switches" * (len(switches) > len(steps))
    return ", then ".join((MODE_NAMES[figures["first_mode"]], *steps)) + more
