"""One approach through the engines, boiled down to a few numbers."""

from typing import TypedDict

import numpy as np

from gbas_analysis.campaign.cases import CampaignPlan, scenario_of
from gbas_analysis.replay.flying import fly
from gbas_core.arrays import Bools, Floats, spells
from gbas_core.plugins import failure_text
from gbas_core.reasons import Action, Event, Reason
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Noise, Scenario

TIME_TO_ALERT_S = 2.0
_FINAL_S = 60.0


class ApproachOutcome(TypedDict):
    """Plain values, for the journal. Ratios and errors count only while the service is available."""

    epochs: int
    available: int
    available_on_final: bool  # throughout the last minute
    misleading: int
    misleading_s: float  # the longest unbroken spell
    vertical_ratio: float  # the largest of error over VPL
    lateral_ratio: float
    error_m: float  # these two where the vertical ratio is largest
    vpl_m: float
    switches: int
    quiet_s: float  # before anything went wrong
    false_alarms: list[str]  # exclusions in that time
    detected_s: float | None  # from the fault's onset to the first exclusion that concerns it
    plugin_decisions: list[str]  # the plug-ins that excluded a satellite or switched the mode
    plugin_failures: list[str]
    fixed_epochs: int  # those that rest on integers
    wrong_fix_epochs: int
    fixed_residual_sigmas: float  # the largest residual of a fixed ambiguity over its sigma


def longest_spell_s(flags: Bools, elapsed_s: Floats, interval_s: float) -> float:
    """Each epoch stands until the next is due."""
    starts, ends = spells(flags).T
    return float(np.max(elapsed_s[ends - 1] - elapsed_s[starts] + interval_s, initial=0.0))


def failed(outcome: ApproachOutcome) -> bool:
    return outcome["misleading_s"] > TIME_TO_ALERT_S


def run_numbered(plan: CampaignPlan, number: int) -> ApproachOutcome:
    return run_scenario(plan, scenario_of(plan, number))


def run_scenario(plan: CampaignPlan, scenario: Scenario) -> ApproachOutcome:
    emulation = Emulation(scenario)
    flown = fly(
        emulation,
        consistency_check=plan.consistency_check,
        iono_bound=plan.iono_bound,
        plugins=plan.plugins,
        details=True,
    )
    vertical = np.where(flown.available, flown.vertical_error_m / flown.vpl_m, 0.0)
    lateral = np.where(flown.available, flown.lateral_error_m / flown.lpl_m, 0.0)
    worst = int(vertical.argmax())
    quiet_s = min((event.start_s for event in scenario.events), default=scenario.duration_s)
    if scenario.noise != Noise():
        quiet_s = 0.0  # errors beyond the model are a fault from the start
    exclusions = [event for event in flown.events if event.action == Action.EXCLUDED]
    # A healthy reference channel's weight fades out now and then, while the others carry its satellite.
    alarms = [event for event in exclusions if event.reason != Reason.NOISY_CHANNEL]
    return ApproachOutcome(
        epochs=len(flown.elapsed_s),
        available=int(flown.available.sum()),
        available_on_final=bool(
            flown.available[flown.elapsed_s >= scenario.duration_s - _FINAL_S].sum() * scenario.interval_s >= _FINAL_S
        ),
        misleading=int(flown.misleading.sum()),
        misleading_s=longest_spell_s(flown.misleading, flown.elapsed_s, scenario.interval_s),
        vertical_ratio=round(float(vertical[worst]), 4),
        lateral_ratio=round(float(lateral.max()), 4),
        error_m=round(float(np.nan_to_num(flown.vertical_error_m[worst])), 3),
        vpl_m=round(float(np.nan_to_num(flown.vpl_m[worst])), 3),
        switches=sum(event.action == Action.SWITCHED for event in flown.events),
        quiet_s=quiet_s,
        false_alarms=[event.label for event in alarms if event.time_s - emulation.start_s < quiet_s],
        detected_s=_detection_time_s(emulation, exclusions),
        plugin_decisions=sorted({one.plugin for one in flown.events if one.plugin and one.action != Action.FAILED}),
        plugin_failures=[failure_text(event) for event in flown.events if event.action == Action.FAILED],
        fixed_epochs=int(np.sum(flown.available & (flown.integers > 0))),
        wrong_fix_epochs=int(flown.wrongly_fixed.sum()),
        fixed_residual_sigmas=round(float(np.nan_to_num(flown.ambiguity_residual_sigmas).max()), 2),
    )


def _detection_time_s(emulation: Emulation, exclusions: list[Event]) -> float | None:
    """Of the scenario's first event."""
    for placed in emulation.placed[:1]:
        start_s = emulation.start_s + placed.event.start_s
        for event in exclusions:
            if event.time_s >= start_s and (placed.satellite is None or event.satellite in (None, placed.satellite)):
                return round(event.time_s - start_s, 2)
    return None


def severity(outcome: ApproachOutcome) -> tuple[float, float]:
    """For ranking."""
    return outcome["misleading_s"], max(outcome["vertical_ratio"], outcome["lateral_ratio"])
