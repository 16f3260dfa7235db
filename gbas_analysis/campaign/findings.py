"""A campaign's results in words, from its summary."""

from collections.abc import Iterator
from typing import Any

from gbas_analysis.campaign.outcome import TIME_TO_ALERT_S
from gbas_analysis.campaign.search import FEWEST_APPROACHES
from gbas_analysis.replay.wording import count_text
from gbas_analysis.reports.findings import Finding, listed, worst_first
from gbas_analysis.reports.page import NO_VALUE

_PROTECTIONS = {"iono_bound": "VPL_iono, the bound on a front,", "consistency_check": "The consistency check"}


def share_text(share: dict[str, Any] | None) -> str:
    if not share or not share["of"]:
        return NO_VALUE
    low = f"{100 * share['low']:.3g} to" if share["count"] else "under"
    return f"{share['count']:,} of {share['of']:,} ({low} {100 * share['high']:.3g}%)"


def findings(summary: dict[str, Any]) -> list[Finding]:
    """The failures lead, whatever else was found."""
    return [_failures(summary), *worst_first(_cautions(summary))]


def _searched(summary: dict[str, Any], key: str) -> int:
    return (summary["search"] or {}).get(key, 0)


def _failures(summary: dict[str, Any]) -> Finding:
    failed, new = summary["failed_approaches"], _searched(summary, "new_failures")
    headline = (
        f"{f'{failed:,}' if failed else 'None'} of {summary['approaches']:,} approaches misled for longer than the "
        f"{TIME_TO_ALERT_S:g} s time to alert"
    )
    counts = {name: one["failures"]["count"] for name, one in summary["families"].items()}
    families = listed(f"{name} ({count:,})" for name, count in counts.items() if count)
    sentences = [f"As drawn, there were failures in {families}."] * bool(families)
    if new:
        sentences.append(f"The search made {count_text(new, 'approach', 'approaches')} fail by altering the fault.")
    sentences += [f"{name} was turned off." for key, name in _PROTECTIONS.items() if not summary["plan"][key]]
    if found := summary["search"]:
        starts = count_text(found["starts"], "approach", "approaches")
        sentences.append(f"A search for the worst flew {found['approaches']:,} altered copies of {starts}.")
    return Finding(headline, " ".join(sentences), "bad" if failed else "good")


def _cautions(summary: dict[str, Any]) -> Iterator[Finding]:
    if not summary["available_epochs"]:
        yield Finding("The service was never available", "No protection level was put to the test.", "warning")
    drawn, searched = summary["misleading_epochs"], _searched(summary, "misleading_epochs")
    if drawn + searched and not summary["failed_approaches"]:
        detail = f"There were {drawn:,} such epochs in the drawn approaches, and {searched:,} in the search."
        yield Finding("Some epochs misled, within the time to alert", detail, "warning")
    drawn, searched = summary["wrong_fixes"]["count"], _searched(summary, "wrong_fixes")
    if drawn + searched:
        detail = f"That was so in {drawn:,} of the drawn approaches, and in {searched:,} of the search's."
        yield Finding("Some integers may have been fixed wrongly", detail, "warning")
    if failed := summary["plugins"]["failed"]:
        detail = f"The first failure: {summary['plugins']['first_failure']}"
        yield Finding(f"A plug-in failed in {failed:,} approaches", detail, "warning")
    chosen = summary["plan"]["families"]
    if missed := [name for name in summary["families_not_flown"] if name in chosen]:
        yield Finding(
            f"{len(missed)} of {len(chosen)} families {'were' if missed[1:] else 'was'} not flown",
            f"They are {listed(missed)}. It takes {len(chosen)} approaches to fly each once.",
            "warning",
        )


def left_out(summary: dict[str, Any]) -> Iterator[str]:
    if others := [name for name in summary["families_not_flown"] if name not in summary["plan"]["families"]]:
        yield f"These families were not chosen, and so not flown: {listed(others)}."
    if found := summary["search"]:
        yield f"The search altered only approaches of {listed(found['families'])}."
    elif summary["approaches"] < FEWEST_APPROACHES:
        yield f"No search for the worst was made. That takes {FEWEST_APPROACHES} approaches or more."
    else:
        yield "No search for the worst was made, since it can alter none of the families that were flown."
    yield "The evidence is emulated. It cannot reach a risk of 1e-9, and knows only the faults that the emulator has."


def _largest_errors(figures: dict[str, Any]) -> str:
    return f"{figures['max_vertical_ratio']:.2f} of the VPL and {figures['max_lateral_ratio']:.2f} of the LPL"


def figures_text(summary: dict[str, Any]) -> list[str]:
    decided = summary["plugins"]["decided"].items()
    lines = [f"Approaches in which the plug-in {name} acted: {count}." for name, count in decided]
    spell = f" The longest spell was {summary['time_to_alert_s']:g} s." if summary["misleading_epochs"] else ""
    lines += [
        f"Failures among the approaches as drawn: {share_text(summary['failures'])}.",
        f"Their misleading epochs: {summary['misleading_epochs']:,} of {summary['available_epochs']:,} available "
        f"({summary['epochs']:,} in all).{spell}",
        f"Their largest errors while available: {_largest_errors(summary)}.",
        f"Approaches with a switch of mode: {share_text(summary['switched'])}.",
    ]
    if summary["fixed"]["count"]:
        lines.append(
            f"Wrong fixes among the approaches that fixed integers: {share_text(summary['wrong_fixes'])}. The largest "
            f"residual of a fixed ambiguity was {summary['max_fixed_residual_sigmas']:.1f} times its sigma."
        )
    if hours := summary["fault_free_hours"]:
        others = summary["approaches"] - summary["false_alarms"]["of"]
        lines.append(
            f"Approaches with a false alarm, an exclusion before any fault: {share_text(summary['false_alarms'])}, "
            f"in {hours:.1f} fault-free hours."
            + (f" The other {others:,} had a front or a fault from their start." if others else "")
        )
    if found := summary["search"]:
        lines.append(
            f"The search's altered copies had {count_text(found['misleading_epochs'], 'misleading epoch')}, and "
            f"errors of up to {_largest_errors(found)}."
        )
    return lines
