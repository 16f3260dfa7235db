"""An evaluation's results in words, from the rows of its whole cases."""

from collections.abc import Iterator, Sequence

from gbas_analysis.evaluate.numbers import Row
from gbas_analysis.replay.wording import count_text, metres_text, percent_text
from gbas_analysis.reports.findings import Finding, listed
from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.error_model import SMOOTHING_S

CARRIER = {"ifree-carrier": "ifree", "hybrid-carrier": "hybrid"}  # and their modes
NAMES = MODE_NAMES | {variant: f"{MODE_NAMES[mode]} (carrier)" for variant, mode in CARRIER.items()}
_MOST_PAIRS = 4


def findings(totals: Sequence[Row]) -> list[Finding]:
    integrity, pairs = _integrity(totals), list(dict.fromkeys(row["pair"] for row in totals))
    best = [_best([row for row in totals if row["pair"] == pair]) for pair in pairs]
    best = sorted(best, key=lambda finding: finding.tone != "warning")[:_MOST_PAIRS]
    return [*best, integrity] if integrity.tone == "good" else [integrity, *best]


def _integrity(totals: Sequence[Row]) -> Finding:
    if failed := [row for row in totals if row["misleading_epochs"]]:
        count, vertical, lateral = (
            sum(row[key] for row in failed) for key in ("misleading_epochs", "misleading", "misleading_lateral")
        )
        where = listed(dict.fromkeys(f"{row['pair']} in {NAMES[row['mode']]}" for row in failed), 6)
        detail = (
            f"The vertical error exceeded the VPL in {vertical:,} of them, and the lateral error the LPL in "
            f"{lateral:,}. The count is the sum over the table's rows, and comes from {where}."
        )
        return Finding(count_text(count, "misleading epoch"), detail, "bad")
    if not (checked := sum(row["compared_available"] for row in totals)):
        return Finding("Integrity not checked", "No epoch was both available and covered by the truth.", "warning")
    return Finding(
        "No misleading epoch", f"{count_text(checked, 'available solution')} were checked, over all modes.", "good"
    )


def _rank(row: Row) -> tuple[float, float]:
    """Availability to the nearest percent, and then the VPL."""
    return -round(row["availability"], 2), row["vpl_m"]["median"]


def _best(rows: Sequence[Row]) -> Finding:
    """Of one pair."""
    pair = rows[0]["pair"]
    if not (sound := sorted((row for row in rows if row["available"] and not row["misleading_epochs"]), key=_rank)):
        return Finding(f"On {pair}, no mode gave service without misleading", "", "warning")
    best, varied = sound[0], len({(row["smoothing_s"], row["mask_deg"]) for row in rows}) > 1

    def figures(row: Row) -> str:
        choice = f" with {row['smoothing_s']:g} s of smoothing and a mask of {row['mask_deg']:g} degrees" * varied
        return (
            f"{NAMES[row['mode']]}{choice} was available in {percent_text(row['availability'])} of the epochs, with a "
            f"median VPL of {metres_text(row['vpl_m']['median'])}"
        )

    detail = f"The baseline is {baseline_text(best)}. {figures(best)}."
    if other := next((row for row in sound if row["estimator"] != best["estimator"]), None):
        detail += f" At best with the other estimator, {figures(other)}."
    return Finding(
        f"On {pair}, {NAMES[best['mode']]} did best", detail, "neutral" if best["availability"] >= 0.5 else "warning"
    )


def baseline_text(row: Row) -> str:
    """The median distance from the station, which for a moving antenna varies."""
    length_m = row["distance_m"]["median"]
    return f"{length_m / 1e3:.1f} km" if length_m >= 1000 else f"{length_m:.0f} m" if length_m >= 0 else "not known"


def smoothing_notes(totals: Sequence[Row]) -> Iterator[str]:
    times_s = {row["smoothing_s"] for row in totals}
    if max(times_s) > SMOOTHING_S:
        yield (
            f"Smoothing for longer than {SMOOTHING_S:g} s hardly lowers the levels. The error models give the sigma "
            f"after {SMOOTHING_S:g} s, and no credit is taken beyond that, since slow multipath need not average out. "
            "A longer time can still lower the error. It raises the level of SFCS, which lags behind the ionosphere."
        )
    if len(times_s) > 1:
        yield "The carrier estimator does not smooth, so its rows change little with the smoothing time."


def left_out(totals: Sequence[Row], skip_s: float) -> Iterator[str]:
    if skip_s:
        yield f"The first {skip_s:g} s of each recording are left out."
    unchecked = dict.fromkeys(row["pair"] for row in totals if row["compared_available"] < row["available"])
    if unchecked:
        yield f"The truth does not cover every available epoch of {listed(unchecked, 6)}. Those are not checked."
    if (pairs := len({row["pair"] for row in totals})) > _MOST_PAIRS:
        yield f"The best mode is named for only {_MOST_PAIRS} of the {pairs:,} pairs. The table has them all."
