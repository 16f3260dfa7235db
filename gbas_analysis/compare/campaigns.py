"""Campaigns family by family, each against the first."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbas_analysis.campaign.summary import CONFIDENCE, share
from gbas_analysis.compare.results import Compared

SHARES = ("missed_detections", "false_alarms", "failures", "available_on_final")
_DRAW = ("seed", "families", "mode", "receivers", "threat")  # what decides an approach's scenario
_NUMBERS_LISTED = 100


def compare_campaigns(campaigns: Sequence[Compared], warnings: list[str]) -> dict[str, Any]:
    first, *others = campaigns
    families = [name for name in first.summary["families"] if all(name in one.summary["families"] for one in others)]
    for one in campaigns:
        if extra := [name for name in one.summary["families"] if name not in families]:
            warnings.append(f"These families of {one.name} are left out, since not all flew them: {', '.join(extra)}.")
        if failed := one.summary.get("plugins", {}).get("failed"):
            warnings.append(f"A plug-in failed in {failed} approaches of {one.name}, which then had no service.")
    figures = [{"name": one.name, **_figures(one.summary["families"], families)} for one in campaigns]
    differences = [
        {
            "name": one.name,
            **_changes(figures[0], own),
            "families": {name: _changes(figures[0]["families"][name], own["families"][name]) for name in families},
            "paired": _paired(first, one),
        }
        for one, own in zip(others, figures[1:], strict=True)
    ]
    return {"kind": "campaigns", "confidence": CONFIDENCE, "runs": figures, "differences": differences}


def _figures(summaries: dict[str, Any], families: list[str]) -> dict[str, Any]:
    keys = ("approaches", *SHARES, "detection_median_s", "misleading_epochs", "max_vertical_ratio")
    by_family = {name: {key: summaries[name].get(key) for key in keys} for name in families}

    def pooled(key: str) -> dict[str, Any]:
        parts = [one[key] for one in by_family.values() if one[key]]
        return share(sum(part["count"] for part in parts), sum(part["of"] for part in parts))

    totals = {key: sum(one[key] for one in by_family.values()) for key in ("approaches", "misleading_epochs")}
    return {**totals, **{key: pooled(key) for key in SHARES}, "families": by_family}


def _changes(first: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    return {key: changed(first[key], other[key]) for key in (*SHARES, "detection_median_s") if key in first}


def changed(first: dict[str, Any] | None, other: dict[str, Any] | None) -> dict[str, float] | None:
    """Newcombe's limits for a difference, from those of its two terms. They are too wide for paired samples."""
    if not first or not other or 0 in (first.get("of"), other.get("of")):
        return None
    (old, old_down, old_up), (new, new_down, new_up) = _estimate(first), _estimate(other)
    value = new - old
    return {"value": value, "low": value - math.hypot(new_down, old_up), "high": value + math.hypot(new_up, old_down)}


def _estimate(figure: dict[str, Any]) -> tuple[float, float, float]:
    """Its value, and how far below and above that its limits lie."""
    value = figure["value"] if "value" in figure else figure["count"] / figure["of"]
    down, up = (math.inf if figure[key] is None else abs(figure[key] - value) for key in ("low", "high"))
    return value, down, up


def _paired(first: Compared, other: Compared) -> dict[str, Any] | None:
    """Where both flew the very same approaches: the numbers of those that came out differently."""
    same_draw = all(first.summary["plan"][key] == other.summary["plan"][key] for key in _DRAW)
    if not (same_draw and "approaches" in first.tables and "approaches" in other.tables):
        return None
    count = min(first.summary["approaches"], other.summary["approaches"])
    old, new = ({key: column[:count] for key, column in one.tables["approaches"].items()} for one in (first, other))
    old_s, new_s = (np.nan_to_num(one["detected_s"].astype(float), nan=np.inf) for one in (old, new))
    faulty = np.isin(old["family"], [name for name, one in first.summary["families"].items() if SHARES[0] in one])
    kinds = {
        "detected_sooner": faulty & (new_s < old_s),
        "detected_later": faulty & (new_s > old_s),
        "new_false_alarm": (new["false_alarms"] != "") & (old["false_alarms"] == ""),
        "false_alarm_gone": (new["false_alarms"] == "") & (old["false_alarms"] != ""),
        "less_available": new["available_epochs"] < old["available_epochs"],
        "more_available": new["available_epochs"] > old["available_epochs"],
        "more_misleading": new["misleading"] > old["misleading"],
        "less_misleading": new["misleading"] < old["misleading"],
    }
    listed = {
        name: {"count": int(flags.sum()), "numbers": np.flatnonzero(flags)[:_NUMBERS_LISTED]}
        for name, flags in kinds.items()
    }
    return {"approaches": count, "by_kind": listed}
