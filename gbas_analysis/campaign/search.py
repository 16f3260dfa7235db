"""A directed search for the worst cases: climb from the worst ones drawn, in ever smaller random steps."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gbas_analysis.campaign.cases import CampaignPlan, family_of, scenario_of
from gbas_analysis.campaign.families import FAMILIES, HIDDEN_SLIPS_CYCLES, SIZES
from gbas_analysis.campaign.outcome import ApproachOutcome, run_scenario, severity
from gbas_analysis.campaign.setting import DURATION_S, THRESHOLD_S
from gbas_analysis.running import Runner
from gbas_core.threat import KONNO
from gbas_emulator.events import Event, Front, Slip
from gbas_emulator.scenario import Scenario

_FAMILIES = (
    "front", "hidden-front", "hidden-pair",
    "carrier-multipath", "antenna-turn", "slip-pair", "creep", "reference-creep", "wide-storm", "scintillation",
)  # fmt: skip
_FEWEST_STARTS = 3
_FEWEST_STEPS = 4  # from each start
_DRAWN_PER_TRIAL = 10
FEWEST_APPROACHES = _FEWEST_STEPS * _DRAWN_PER_TRIAL
_ROUNDS = 11
_SHRINK = 0.85
_TRIALS_PER_START = 100
_FOLLOWING_M_S = 150.0  # the most by which a front that follows a pierce point may outrun it

Candidate = tuple[int, tuple[Event, ...]]  # an approach's number, and the events that replace its own


@dataclass(frozen=True, slots=True)
class Trial:
    candidate: Candidate
    outcome: ApproachOutcome


def scenario_with(plan: CampaignPlan, candidate: Candidate) -> Scenario:
    """On the mode under attack unless the plan says otherwise: a hybrid that has left it gives nothing to climb."""
    number, events = candidate
    mode = "ifree" if FAMILIES[family_of(plan, number)].carrier else "dfree"
    scenario = scenario_of(replace(plan, mode=plan.mode or mode), number)
    return scenario.changed(events=events, description=f"{scenario.description} It was made worse by search.")


def budget_for(approaches: int) -> int:
    return approaches // _DRAWN_PER_TRIAL


def search(
    plan: CampaignPlan, drawn: list[ApproachOutcome], budget: int, runner: Runner, journal: Path | None
) -> list[Trial]:
    """At most `budget` more approaches, each unlike every other. There are none if the budget allows no climb."""
    families = sum(family in plan.families for family in _FAMILIES)
    wanted = max(families, _FEWEST_STARTS, budget // _TRIALS_PER_START)
    leaders = _starts(plan, drawn, min(wanted, budget // _FEWEST_STEPS))
    steps_each = budget // len(leaders) if leaders else 0
    rounds, tried, trials = min(_ROUNDS, steps_each), set(leaders), list[Trial]()
    for step in range(rounds):
        rng, each = np.random.default_rng([plan.seed, step, len(drawn)]), steps_each // rounds
        candidates = [_untried(one, rng, _SHRINK**step, tried) for one in leaders for _ in range(each)]
        outcomes = runner.map(partial(_run, plan), candidates, journal=journal, label=f"Searching, round {step + 1}")
        trials += map(Trial, candidates, outcomes)
        leaders = [trial.candidate for trial in worst_of_each(trials)]
    return trials


def worst_of_each(trials: list[Trial]) -> list[Trial]:
    """One for each drawn approach that the search started from."""
    ranked = sorted(trials, key=lambda trial: severity(trial.outcome))
    return sorted({trial.candidate[0]: trial for trial in ranked}.values(), key=lambda trial: trial.candidate[0])


def _untried(candidate: Candidate, rng: np.random.Generator, reach: float, tried: set[Candidate]) -> Candidate:
    """A step that the threat space's bounds cancel is drawn again, and longer."""
    while (near := _near(candidate, rng, reach)) in tried:
        reach *= 1.1
    tried.add(near)
    return near


def _run(plan: CampaignPlan, candidate: Candidate) -> ApproachOutcome:
    return run_scenario(plan, scenario_with(plan, candidate))


def _starts(plan: CampaignPlan, drawn: list[ApproachOutcome], count: int) -> list[Candidate]:
    """Each family's worst, then each one's second worst, and so on."""
    ranked = sorted(range(len(drawn)), key=lambda number: severity(drawn[number]), reverse=True)
    places = [
        (place, rank)
        for family in _FAMILIES
        for place, rank in enumerate(rank for rank, number in enumerate(ranked) if family_of(plan, number) == family)
    ]
    numbers = [ranked[rank] for _, rank in sorted(places)[:count]]
    return [(number, scenario_of(plan, number).events) for number in numbers]


def _near(candidate: Candidate, rng: np.random.Generator, reach: float) -> Candidate:
    number, events = candidate
    if fronts := tuple(event for event in events if isinstance(event, Front)):
        return number, _near_fronts(fronts, rng, reach)
    return number, tuple(_near_event(event, rng, reach) for event in events)


def _within(value: float, low: float, high: float, decimals: int = 2) -> float:
    return round(min(max(value, low), high), decimals)


def _near_event(event: Event, rng: np.random.Generator, reach: float) -> Event:
    """Still within the sizes that are drawn. A step changes its time and sizes, and now and then a sign or a pair."""
    changes = {"start_s": _within(event.start_s + 40 * reach * rng.standard_normal(), 0, THRESHOLD_S)}
    for key, (low, high) in SIZES.get(event.kind, {}).items():
        size = abs(getattr(event, key)) * (high / low) ** (0.2 * reach * rng.standard_normal())
        changes[key] = math.copysign(_within(size, low, high, 5), getattr(event, key))
    if rng.random() < 0.3 * reach:
        changes |= {key: -changes[key] for key in ("rate_m_s", "bank_deg") if key in changes}
        if isinstance(event, Slip):
            cycles = rng.choice((-1.0, 1.0)) * rng.choice(HIDDEN_SLIPS_CYCLES)
            changes["l1_cycles"], changes["second_cycles"] = cycles.tolist()
    return event.model_copy(update=changes)


def _near_fronts(fronts: tuple[Front, ...], rng: np.random.Generator, reach: float) -> tuple[Front, ...]:
    """Still within Konno's threat space. A step changes two of the values, and now and then the slope's sign."""
    steps = reach * rng.standard_normal(6) * (rng.permutation(6) < 2)
    slope, width, speed, heading, arrival, depth = steps.tolist()
    turn = -1 if rng.random() < 0.2 * reach else 1
    slopes_mm_km = (1e6 * KONNO.min_slope_m_per_m, 1e6 * float(KONNO.max_slope_m_per_m(0.0, 0.0)))

    def moved(front: Front) -> Front:
        fastest_m_s = _FOLLOWING_M_S if front.follow else KONNO.max_speed_m_s
        steepness_mm_km = _within(abs(front.slope_mm_km) + 150 * slope, *slopes_mm_km)
        changes = {
            "slope_mm_km": turn * math.copysign(steepness_mm_km, front.slope_mm_km),
            "width_km": _within(front.width_km + 30 * width, KONNO.width_m[0] / 1e3, KONNO.width_m[1] / 1e3),
            "speed_m_s": _within(front.speed_m_s + 0.2 * fastest_m_s * speed, -fastest_m_s, fastest_m_s),
            "heading_deg": round((front.heading_deg + 45 * heading) % 360, 1),
            "arrival_s": _within((front.arrival_s or 0.0) + 40 * arrival, 0, DURATION_S),
            "depth_km": round(front.depth_km + 4 * depth, 2),
        }
        return front.model_copy(update=changes)

    return tuple(map(moved, fronts))
