"""A whole campaign: the drawn approaches, the search and the sweep, and what is kept of them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gbas_analysis.campaign import detection, search
from gbas_analysis.campaign.cases import CampaignPlan, family_of, scenario_of
from gbas_analysis.campaign.families import FAMILIES
from gbas_analysis.campaign.outcome import ApproachOutcome, failed, run_numbered, severity
from gbas_analysis.campaign.summary import summarise, summarise_detection, summarise_plugins
from gbas_analysis.running import Runner
from gbas_emulator.scenario import Scenario

VERSION = 1
MAX_KEPT = 100  # of the failures, of the wrong fixes and of the false alarms


@dataclass(frozen=True, slots=True)
class Campaign:
    summary: dict[str, Any]
    by_family: dict[str, list[ApproachOutcome]]  # the search's trials too, as "search"
    scenarios: dict[str, Scenario]  # by file name
    drawn: list[ApproachOutcome]  # by number


def run_campaign(plan: CampaignPlan, approaches: int, runner: Runner, journal: Path | None = None) -> Campaign:
    """The search adds a tenth to the approaches."""
    drawn = runner.map(partial(run_numbered, plan), range(approaches), journal=journal, label="Approaches")
    trials = search.search(plan, drawn, search.budget_for(approaches), runner, journal)
    climbed = search.worst_of_each(trials)
    broken = [trial for trial in climbed if failed(trial.outcome) and not failed(drawn[trial.candidate[0]])]

    numbers: dict[str, list[int]] = defaultdict(list)
    for number in range(approaches):
        numbers[family_of(plan, number)].append(number)
    by_family = {name: [drawn[number] for number in members] for name, members in numbers.items()}
    families = {name: summarise(outcomes) for name, outcomes in by_family.items()}
    for name, outcomes in by_family.items():
        if FAMILIES[name].threat != "none":
            families[name] |= summarise_detection(outcomes, timed=FAMILIES[name].threat != "front")

    def ranked(members: Iterable[int]) -> list[int]:
        return sorted(members, key=lambda number: severity(drawn[number]), reverse=True)

    kept = {f"worst-{name}": ranked(members)[0] for name, members in numbers.items()}
    kept |= {f"failure-{n}": n for n in ranked(n for n, outcome in enumerate(drawn) if failed(outcome))[:MAX_KEPT]}
    kept |= {f"false-alarm-{n}": n for n in [n for n, one in enumerate(drawn) if one["false_alarms"]][:MAX_KEPT]}
    kept |= {
        f"wrong-fix-{n}": n for n in ranked(n for n, one in enumerate(drawn) if one["wrong_fix_epochs"])[:MAX_KEPT]
    }
    scenarios = {f"{name}.toml": scenario_of(plan, number) for name, number in kept.items()}
    scenarios |= {f"failure-{one.candidate[0]}.toml": search.scenario_with(plan, one.candidate) for one in broken}
    searched = None
    if trials:
        by_family["search"] = [trial.outcome for trial in trials]
        worst = max(trials, key=lambda trial: severity(trial.outcome))
        scenarios["worst-search.toml"] = search.scenario_with(plan, worst.candidate)
        searched = _searched(by_family["search"]) | {
            "starts": len(climbed),
            "families": list(dict.fromkeys(family_of(plan, trial.candidate[0]) for trial in climbed)),
            "new_failures": len(broken),
        }

    names = sorted({plugin.name for plugin in plan.plugins})
    summary = {
        "version": VERSION,
        "plan": asdict(plan) | {"threat": plan.threat.name, "plugins": names},
        "plugins": summarise_plugins(names, drawn),
        **summarise(drawn),
        "failed_approaches": sum(map(failed, drawn)) + len(broken),
        "families": families,
        "families_not_flown": [name for name in FAMILIES if name not in families],
        "search": searched,
        "detection": detection.sweep(runner, journal) if "front" in plan.families else [],
    }
    return Campaign(summary, by_family, scenarios, drawn)


def _searched(outcomes: list[ApproachOutcome]) -> dict[str, Any]:
    """No confidence limits: the trials are not independent."""
    figures = summarise(outcomes)
    kept = ("approaches", "misleading_epochs", "time_to_alert_s", "max_vertical_ratio", "max_lateral_ratio")
    return {key: figures[key] for key in kept} | {key: figures[key]["count"] for key in ("failures", "wrong_fixes")}
