"""A campaign's figures, with their confidence limits."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbas_analysis.campaign.outcome import ApproachOutcome, failed, severity

CONFIDENCE = 0.95


def share(count: int, total: int) -> dict[str, Any]:
    """With Clopper and Pearson's exact limits, each one-sided: the true share is under `high` with 95% confidence."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 1 - CONFIDENCE) if count else 0.0
    high = betaincinv(count + 1, total - count, CONFIDENCE) if count < total else 1.0
    return {"count": count, "of": total, "low": float(low), "high": float(high)}


def quantile(values: Sequence[float], fraction: float) -> dict[str, float | None] | None:
    """With limits from the order statistics, which assume no distribution. None where the sample is too small."""
    from scipy.special import bdtr

    if not values:
        return None
    ordered = np.sort(values)
    under = bdtr(np.arange(len(ordered)), len(ordered), fraction)  # that the true quantile is under each value
    below, above = ordered[under <= 1 - CONFIDENCE], ordered[under >= CONFIDENCE]
    return {
        "value": float(np.quantile(ordered, fraction, method="inverted_cdf")),
        "low": float(below[-1]) if len(below) else None,
        "high": float(above[0]) if len(above) else None,
    }


def summarise(outcomes: Sequence[ApproachOutcome]) -> dict[str, Any]:
    def among(flags: Sequence[object]) -> dict[str, Any]:
        return share(sum(map(bool, flags)), len(flags))

    quiet = [outcome for outcome in outcomes if outcome["quiet_s"] > 0]
    worst = max(outcomes, key=severity)
    return {
        "approaches": len(outcomes),
        "epochs": sum(outcome["epochs"] for outcome in outcomes),
        "available_epochs": sum(outcome["available"] for outcome in outcomes),
        "available_on_final": among([outcome["available_on_final"] for outcome in outcomes]),
        "failures": among([failed(outcome) for outcome in outcomes]),
        "misleading_epochs": sum(outcome["misleading"] for outcome in outcomes),
        "time_to_alert_s": worst["misleading_s"],
        "max_vertical_ratio": max(outcome["vertical_ratio"] for outcome in outcomes),
        "max_lateral_ratio": max(outcome["lateral_ratio"] for outcome in outcomes),
        "vertical_ratio_p99": quantile([outcome["vertical_ratio"] for outcome in outcomes], 0.99),
        "fixed": among([outcome["fixed_epochs"] for outcome in outcomes]),
        "wrong_fixes": among([outcome["wrong_fix_epochs"] for outcome in outcomes if outcome["fixed_epochs"]]),
        "max_fixed_residual_sigmas": max(outcome["fixed_residual_sigmas"] for outcome in outcomes),
        "switches": sum(outcome["switches"] for outcome in outcomes),
        "switched": among([outcome["switches"] for outcome in outcomes]),
        "fault_free_hours": sum(outcome["quiet_s"] for outcome in quiet) / 3600,
        "false_alarms": among([outcome["false_alarms"] for outcome in quiet]),
        "false_alarm_reasons": dict(Counter(reason for outcome in quiet for reason in set(outcome["false_alarms"]))),
    }


def summarise_plugins(names: Sequence[str], outcomes: Sequence[ApproachOutcome]) -> dict[str, Any]:
    """In how many approaches each decided something, and in how many one failed."""
    failures = [outcome["plugin_failures"][0] for outcome in outcomes if outcome["plugin_failures"]]
    decided = {name: sum(name in outcome["plugin_decisions"] for outcome in outcomes) for name in names}
    return {"decided": decided, "failed": len(failures), "first_failure": failures[0] if failures else None}


def summarise_detection(outcomes: Sequence[ApproachOutcome], *, timed: bool) -> dict[str, Any]:
    """A front is there from the start, so its time says nothing; the sweep measures that."""
    times_s = [time_s for outcome in outcomes if (time_s := outcome["detected_s"]) is not None]
    missed = [outcome for outcome in outcomes if outcome["detected_s"] is None]
    return {
        "missed_detections": share(len(missed), len(outcomes)),
        "max_missed_ratio": max((outcome["vertical_ratio"] for outcome in missed), default=None),
        "detection_median_s": quantile(times_s, 0.5) if timed else None,
    }
