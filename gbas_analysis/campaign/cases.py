"""From a campaign's settings and an approach's number to its scenario."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gbas_analysis.campaign.families import FAMILIES, Draw
from gbas_analysis.campaign.setting import at_a_pad, draw_scenario, under_the_whole_sky, weighted
from gbas_core.plugins import Plugin
from gbas_core.threat import DEFAULT_THREAT_MODEL, ThreatModel
from gbas_emulator.scenario import Scenario


@dataclass(frozen=True, slots=True, kw_only=True)
class CampaignPlan:
    """All that decides an approach but its number, so a longer campaign begins with the whole of a shorter one."""

    seed: int = 0
    families: tuple[str, ...] = tuple(FAMILIES)
    mode: str | None = None  # None draws these two for each approach
    receivers: int | None = None
    threat: ThreatModel = DEFAULT_THREAT_MODEL
    iono_bound: bool = True
    consistency_check: bool = True
    plugins: tuple[Plugin, ...] = ()


@cache
def _rota(families: tuple[str, ...]) -> list[str]:
    """Each family once, and then the rest of their weights evenly mixed."""
    turns = [(turn / FAMILIES[name].weight, name) for name in families for turn in range(FAMILIES[name].weight)]
    return [name for _, name in sorted(turns, key=lambda turn: turn[0])]


def family_of(plan: CampaignPlan, number: int) -> str:
    rota = _rota(plan.families)
    return rota[number % len(rota)]


def scenario_of(plan: CampaignPlan, number: int) -> Scenario:
    name = family_of(plan, number)
    family, rng = FAMILIES[name], np.random.default_rng([plan.seed, number])
    # Neither is claimed: that SFCS bounds a front, or that a lone reference receiver's range errors are found.
    modes: dict[str, float] = {"auto": 12, "dfree": 5, "ifree": 1, "sfcs": 2 * (family.threat != "front")}
    mode = weighted(rng, {"auto": 1, "ifree": 1} if family.carrier else modes)
    lone = 8.0 if family.pad or family.often_lone else float(family.threat != "reference")
    receivers = weighted(rng, {4: 6, 3: 1.5, 2: 1.5, 1: lone})
    scenario = draw_scenario(rng, plan.mode or mode, plan.receivers or receivers, family.aircraft(rng))
    scenario = at_a_pad(rng, scenario) if family.pad else scenario
    draw = Draw(rng, under_the_whole_sky(rng, scenario) if family.whole_sky else scenario, plan.threat)
    description = f"Approach {number} of the campaign with seed {plan.seed}: {name}."
    return draw.scenario.changed(description=description, events=family.events(draw), **family.errors(draw))
