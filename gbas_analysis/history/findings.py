"""A station's figures in words, from the summary: for the report's banner and for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from gbas_analysis.replay.wording import count_text, metres_text, percent_text
from gbas_analysis.reports.findings import Finding, listed, worst_first
from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.reasons import Reason
from gbas_formats.typed_values import duration_text
from lgf_service.performance.maths.antenna_health import ALARM_TEXTS
from protocol.messages import reason_text

Figures = Mapping[str, Any]
_GOOD_SHARE = 0.99  # of the time: with service, or with a receiver in use


def when_text(utc: str) -> str:
    return utc.replace("T", " ").removesuffix("Z")


def start_text(item: Figures, zone: str = "") -> str:
    return f"{when_text(item['start_utc'])}{zone}{' or earlier' * item.get('cut_at_start', False)}"


def lasting_text(item: Figures) -> str:
    cut = item.get("cut_at_start") or item.get("cut_at_end")
    return f"{'at least ' * bool(cut)}{duration_text(item['duration_s'])}"


def findings(summary: Figures) -> list[Finding]:
    return worst_first(
        [*_misleading(summary), *_storm(summary), _service(summary), *_receivers(summary), *_alarms(summary)]
    )


def summary_text(summary: Figures) -> str:
    return "\n".join(map(str, findings(summary)))


def _service(summary: Figures) -> Finding:
    headline = (
        f"The station was up {percent_text(summary['uptime'])} of the time, and a parked user had service for "
        f"{percent_text(summary['availability'])}"
    )
    detail = f"That is from {when_text(summary['from_utc'])} to {when_text(summary['to_utc'])} UTC."
    if causes := summary["unavailable_s_by_cause"]:
        label, lost_s = next(iter(causes.items()))
        part = f"{duration_text(lost_s)} of that " * (len(causes) > 1)
        detail += (
            f" It lost {duration_text(summary['unavailable_s'])} in {count_text(len(summary['outages']), 'outage')}, "
            f"{part}because {reason_text(label)}."
        )
    if not summary["ionosphere_episodes"]:
        detail += " There was no ionosphere episode."
    return Finding(headline, detail, "good" if summary["availability"] >= _GOOD_SHARE else "warning")


def _misleading(summary: Figures) -> Iterator[Finding]:
    """A receiver that was excluded has a finding of its own, and its error is no evidence against the levels."""
    faulty = {one["receiver"] for one in summary["receiver_outages"] if one["cause"] != Reason.RECEIVER_SILENT.label}
    for one in summary["antennas"]:
        if one["misleading_s"] and one["receiver"] not in faulty:
            yield Finding(
                f"Receiver {one['receiver']} was misled for {duration_text(one['misleading_s'])}",
                "Solved on the others' corrections, its error exceeded a protection level. Check the antennas' "
                "positions, and then their error models.",
                "bad",
            )


def _storm(summary: Figures) -> Iterator[Finding]:
    if not (episodes := summary["ionosphere_episodes"]):
        return
    worst = max(episodes, key=lambda one: one["peak_mm_s"])
    stormy, calm = (summary["arrivals"][key] for key in ("in_episodes", "outside_episodes"))
    headline = f"The ionosphere was disturbed in {count_text(len(episodes), 'episode')}"
    sentences = [
        f"{'The strongest' if episodes[1:] else 'It'} began at {start_text(worst, ' UTC')}, lasted "
        f"{lasting_text(worst)} and reached {worst['peak_mm_s']:.0f} mm/s."
    ]
    if stormy["count"]:
        refused = stormy["count"] - stormy["served"]
        lacked = f", and {refused:,} of {stormy['count']:,} arriving aircraft then lacked service on final"
        headline += lacked if refused else ", but arriving aircraft had service on final"
        sentences.append(f"An aircraft that arrived in an episode {_arrivals_text(stormy)}.")
        if refused:
            sentences.append(f"It most often lacked service because {reason_text(stormy['cause'])}.")
        if calm["count"]:
            sentences.append(f"At other times it {_arrivals_text(calm)}.")
    shares = (
        f"{MODE_NAMES[mode]} {percent_text(share)}" for mode, share in worst["service"]["availability_by_mode"].items()
    )
    which = "the strongest" if episodes[1:] else "that"
    sentences.append(f"In {which} episode, a parked user held to one mode had this much service: {listed(shares)}.")
    yield Finding(headline, " ".join(sentences), "warning")


def _arrivals_text(arrivals: Figures) -> str:
    served = f"had service in {arrivals['served']:,} of {count_text(arrivals['count'], 'approach', 'approaches')}"
    if arrivals["vpl_max_m"] is None:
        return served
    usual, largest = (metres_text(arrivals[key]) for key in ("vpl_median_m", "vpl_max_m"))
    return f"{served}, with a VPL of {usual if usual == largest else f'typically {usual} and at most {largest}'}"


def _receivers(summary: Figures) -> Iterator[Finding]:
    for unused in sorted(summary["receivers_unused"], key=lambda one: -one["unused_s"]):
        receiver, unused_s, watched_s = unused["receiver"], unused["unused_s"], summary["watched_s"]
        own = [one for one in summary["receiver_outages"] if one["receiver"] == receiver]
        longest, still_out = max(own, key=lambda one: one["duration_s"]), any(one["cut_at_end"] for one in own)
        yield Finding(
            f"Receiver {receiver} was out of use for {duration_text(unused_s)} of {duration_text(watched_s)}",
            f"{'The longest spell' if own[1:] else 'That'} began at {start_text(longest, ' UTC')}, because "
            f"{reason_text(longest['cause'])}.{' It was still out at the end.' * still_out}",
            "warning" if still_out or unused_s > (1 - _GOOD_SHARE) * watched_s else "good",
        )


def _alarms(summary: Figures) -> Iterator[Finding]:
    for receiver in sorted({one["receiver"] for one in summary["antenna_alarms"]}):
        own = [one for one in summary["antenna_alarms"] if one["receiver"] == receiver]
        longest = max(own, key=lambda one: one["duration_s"])
        yield Finding(
            f"The antenna of receiver {receiver} raised {count_text(len(own), 'alarm')}",
            f"{'The longest' if own[1:] else 'It'} began at {start_text(longest, ' UTC')} and lasted "
            f"{lasting_text(longest)}: {ALARM_TEXTS.get(longest['kind'], longest['kind'])}.",
            "warning",
        )


def left_out(summary: Figures) -> Iterator[str]:
    yield (
        "The parked user and the arriving aircraft are imagined, and receive every message. Their levels come from the "
        "broadcast, so they show no real error, no lost link and nothing that only an aircraft's monitors would see."
    )
    if summary["ionosphere_episodes"] and not summary["arrivals"]["in_episodes"]["count"]:
        yield (
            "No arriving aircraft was flown in an episode, since the data end too soon or an earlier release wrote the "
            "history. With the recordings, --rebuild flies them."
        )
    if all(one["misleading_s"] is None for one in summary["antennas"]):
        yield "No real error was measured. That takes two reference receivers or more."
    if any(one["cut_at_start"] for one in summary["ionosphere_episodes"]):
        yield "The time before the span was not examined, so an episode at its start may have begun earlier."
