"""Which run or campaign is better, where and by how much, from a comparison's summary."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gbas_analysis.compare.campaigns import changed
from gbas_analysis.replay.wording import clock_text, count_text, metres_text, percent_text, time_of
from gbas_analysis.reports.findings import Finding, Tone
from protocol.messages import reason_text

Figures = dict[str, Any]

# Smaller differences do not make one run the better.
_LEAST_AVAILABILITY, _LEAST_LENGTH_SHARE, _LEAST_LENGTH_M = 0.01, 0.05, 0.01
_LENGTHS = (
    ("vpl_m", "median", "median VPL"),
    ("lpl_m", "median", "median LPL"),
    ("vertical_error_available_in_all_m", "p95", "95% vertical error"),
    ("horizontal_error_available_in_all_m", "p95", "95% horizontal error"),
)
RATES = {
    "failures": "Failures", "missed_detections": "Missed detections", "false_alarms": "False alarms",
    "available_on_final": "Available on final", "detection_median_s": "Median time to detect, s",
}  # fmt: skip
_DIFFERENCES = {
    "lost": "service lost", "gained": "service gained", "reason": "another reason for no service",
    "mode": "another mode", "estimator": "another estimator", "satellites": "another number of satellites",
    "integers": "another number of fixed integers", "position": "another position", "levels": "other protection levels",
    "new_false_alarm": "a new false alarm", "false_alarm_gone": "a false alarm gone",
}  # fmt: skip


class _Advantage(NamedTuple):
    holder: Figures
    text: str  # completes "It ..."


def best(summary: Figures) -> str | None:
    """The one that is better than every other, if there is one."""
    for run in summary["runs"]:
        against = (_advantages(summary, run, other) for other in summary["runs"] if other is not run)
        if all(found and found[0].holder is run for found in against):
            return str(run["name"])
    return None


def findings(summary: Figures) -> list[Finding]:
    (first, *others), of_runs = summary["runs"], summary["kind"] == "runs"
    found = []
    for other, difference in zip(others, summary["differences"], strict=True):
        headline, detail = _verdict(summary, first, other)
        where = _where(first, other, difference) if of_runs else _paired(difference)
        found.append(Finding(headline, " ".join((detail, *where)), _tone([first, other])))
    if len(others) > 1:
        winner = summary["best"]
        headline = f"{winner} is the best of the {1 + len(others)}" if winner else "None is better than all the others"
        found.insert(0, Finding(headline, f"Each is compared with {first['name']} below."))
    return found


def _tone(runs: Sequence[Figures]) -> Tone:
    if any(run["failures"]["count"] if "failures" in run else run["misleading_epochs"] for run in runs):
        return "bad"
    return "warning" if any(run["misleading_epochs"] or run.get("available") == 0 for run in runs) else "neutral"


def _verdict(summary: Figures, first: Figures, other: Figures) -> tuple[str, str]:
    if not (advantages := _advantages(summary, other, first)):
        alike = (
            "They differ too little to rank them."
            if summary["kind"] == "runs"
            else "No change is beyond the confidence limits. More approaches may yet show one."
        )
        headline, detail = f"Neither {other['name']} nor {first['name']} is clearly better", alike
    else:
        better = advantages[0].holder
        worse = first if better is other else other
        headline = f"{better['name']} is better than {worse['name']}"
        detail = " ".join(f"It {one.text}." for one in advantages if one.holder is better)
        if against := [one.text for one in advantages if one.holder is worse]:
            detail += f" On the other hand, {worse['name']} {'. It '.join(against)}."
    return headline + ", but both misled" * bool(first["misleading_epochs"] and other["misleading_epochs"]), detail


def _advantages(summary: Figures, one: Figures, other: Figures) -> list[_Advantage]:
    """The most important first: integrity, then availability, then the levels, then accuracy."""
    return list((_of_runs if summary["kind"] == "runs" else _of_campaigns)(one, other))


def _fewer_misleading(*runs: Figures) -> Iterator[_Advantage]:
    """A run that is known to mislead is not called better than one that could not be checked."""
    less, more = sorted(runs, key=lambda run: run["misleading_epochs"] or 0)
    fewest, most = less["misleading_epochs"], more["misleading_epochs"]
    if most and fewest is None:
        yield _Advantage(less, f"could not be checked, but the other has {count_text(most, 'misleading epoch')}")
    elif most and fewest < most:
        yield _Advantage(less, f"has {count_text(fewest, 'misleading epoch')}, against {most:,}")


def _of_runs(*runs: Figures) -> Iterator[_Advantage]:
    yield from _fewer_misleading(*runs)
    less, more = sorted(runs, key=lambda run: run["available"])
    longer = _Advantage(
        more,
        f"is available in {percent_text(more['availability'])} of the epochs, against "
        f"{percent_text(less['availability'])} ({more['available'] - less['available']:,} more)",
    )
    if decisive := more["availability"] - less["availability"] >= _LEAST_AVAILABILITY:
        yield longer
    for key, statistic, name in _LENGTHS:
        if all(run[key][statistic] is not None for run in runs):
            small, large = sorted(runs, key=lambda run: run[key][statistic])
            small_m, large_m = small[key][statistic], large[key][statistic]
            if large_m - small_m >= max(_LEAST_LENGTH_M, _LEAST_LENGTH_SHARE * large_m):
                yield _Advantage(small, f"has a {name} of {metres_text(small_m)}, against {metres_text(large_m)}")
    if not decisive and more["available"] > less["available"]:
        yield longer


def _of_campaigns(*campaigns: Figures) -> Iterator[_Advantage]:
    """Any failure counts. The other shares must differ beyond their confidence limits."""
    for key in ("failures", "missed_detections", "available_on_final", "false_alarms"):
        if not all(one[key]["of"] for one in campaigns):
            continue
        low, high = sorted(campaigns, key=lambda one: one[key]["count"] / one[key]["of"])
        change = changed(low[key], high[key])
        if change and (change["low"] > 0 or (key == "failures" and change["value"] > 0)):
            better, worse = (high, low) if key == "available_on_final" else (low, high)
            counts = (f"{one[key]['count']:,} of {one[key]['of']:,}" for one in (better, worse))
            what = "is available on final" if key == "available_on_final" else f"has {RATES[key].lower()}"
            yield _Advantage(better, what + " in {} approaches, against {}".format(*counts))


def _where(first: Figures, other: Figures, difference: Figures) -> Iterator[str]:
    for run in (first, other):
        if spells := run["misleading_spells"]:
            yield f"{run['name']} misled {_spells_text(spells)}."
    for run, spells in ((other, difference["outages_added"]), (first, difference["outages_removed"])):
        if spells:
            longest = max(spells, key=lambda spell: spell["epochs"])
            yield f"Only {run['name']} had no service {_spells_text(spells)}, because {reason_text(longest['reason'])}."


def _spells_text(spells: Sequence[Figures]) -> str:
    longest = max(spells, key=lambda spell: spell["epochs"])
    return f"{'in several spells, the longest ' * (len(spells) > 1)}from {' to '.join(clock_times(longest))} UTC"


def clock_times(spell: Figures) -> tuple[str, str]:
    first_s = time_of(spell)
    return clock_text(first_s), clock_text(first_s + spell["until_s"] - spell["from_s"])


def _paired(difference: Figures) -> Iterator[str]:
    if paired := difference["paired"]:
        changes = kinds_text({name: kind["count"] for name, kind in paired["by_kind"].items()})
        yield f"Both flew the same {paired['approaches']:,} approaches: {changes or 'none came out differently'}."


def differences_text(summary: Figures) -> Iterator[str]:
    for one in summary["differences"] if summary["kind"] == "runs" else ():
        where = f"{one['epochs']:,} of {count_text(summary['common_epochs'], 'common epoch')}"
        kinds = kinds_text(one["by_kind"])
        first = summary["runs"][0]["name"]
        yield f"The solutions of {one['name']} differ from those of {first} in {where}{kinds and ': ' + kinds}."


def left_out(summary: Figures) -> Iterator[str]:
    if summary["kind"] != "runs":
        yield "Only the approaches as drawn are compared, and not those of each campaign's search."
        return
    for run in summary["runs"]:
        if extra := run["epochs"] - summary["common_epochs"]:
            yield f"{run['name']} has {count_text(extra, 'more epoch')}, which not every run shares."
        if run["misleading"] is not None and run["misleading_lateral"] is None:
            yield f"{run['name']} does not say how its runway lies, so only its vertical errors are checked."


def kinds_text(counts: dict[str, int]) -> str:
    named = ((_DIFFERENCES.get(name, name.replace("_", " ")), count) for name, count in counts.items())
    return ", ".join(f"{name} in {count:,}" for name, count in named if count)
