"""Every pair, with every smoothing time and mask, in every mode and with both estimators."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gbas_analysis.evaluate.gradients.measure import Measured
from gbas_analysis.evaluate.gradients.recordings import measure_pair
from gbas_analysis.evaluate.gradients.refinement import FilterEstimates
from gbas_analysis.evaluate.pairs import Pair
from gbas_analysis.replay.engines import solve
from gbas_analysis.replay.inputs import Inputs, Options
from gbas_analysis.replay.tally import Tally
from gbas_analysis.replay.truth import TruthJudge
from gbas_analysis.running import Runner
from gbas_core.errors import InputError
from gbas_core.gps_time import DAY_S
from gbas_core.signals import Estimator, Mode

# The plain names are the paper's filters, whatever estimator an aircraft's own settings name.
VARIANTS: dict[str, tuple[Mode | None, Estimator]] = {
    **{mode.value: (mode, Estimator.SMOOTHED) for mode in Mode},
    "hybrid": (None, Estimator.SMOOTHED),
    "ifree-carrier": (Mode.IFREE, Estimator.CARRIER),
    "hybrid-carrier": (None, Estimator.CARRIER),
}
MAX_RUNS = 20_000

Plain = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Task:
    name: str
    inputs: Inputs
    skip_s: float
    gradients: bool  # they are measured once for each recording, at its lowest mask


@dataclass(frozen=True, slots=True)
class Case:
    """One pair with one smoothing time and mask."""

    pair: str
    smoothing_s: float
    mask_deg: float
    val_m: float


@dataclass(frozen=True, slots=True)
class Results:
    # By case and GPS day, the tallies of each recording in each variant. They are pooled only when asked for.
    parts: dict[Case, dict[int, list[dict[str, Plain]]]]
    warnings: list[str]
    gradients: dict[str, list[Measured]]  # by pair

    def tally(self, case: Case, variant: str, day: int | None = None) -> Tally:
        days = self.parts[case]
        chosen = days.values() if day is None else [days[day]]
        return Tally.pooled(case.val_m, (part[variant] for parts in chosen for part in parts))


def plan(
    pairs: Sequence[Pair], smoothing_s: Sequence[float], masks_deg: Sequence[float], skip_s: float = 0.0
) -> list[Task]:
    """An empty list leaves each pair its own smoothing time or mask."""
    if len(pairs) * (len(smoothing_s) or 1) * (len(masks_deg) or 1) > MAX_RUNS:
        raise InputError(f"These pairs, smoothing times and masks make more than {MAX_RUNS:,} runs. Give fewer.")
    seen = set()
    for pair in pairs:
        if pair.inputs.truth is None:
            raise InputError(f"{pair.name} has no true position to take errors against. Give --truth.")
        if (key := (pair.name, str(pair.inputs.air_file))) in seen:
            raise InputError(f"{pair.inputs.air_file} is given twice for {pair.name}, and would count twice.")
        seen.add(key)
    choices = product(pairs, dict.fromkeys(smoothing_s) or [None], dict.fromkeys(masks_deg) or [None])
    first = min(smoothing_s, default=None), min(masks_deg, default=None)
    return [
        Task(
            pair.name, Options(smoothing_s=seconds, mask_deg=mask).apply(pair.inputs), skip_s, (seconds, mask) == first
        )
        for pair, seconds, mask in choices
    ]


def evaluate(tasks: Sequence[Task], runner: Runner, journal: Path | None = None) -> Results:
    parts: dict[Case, dict[int, list[dict[str, Plain]]]] = {}
    warnings: dict[str, None] = {}
    gradients: dict[str, list[Measured]] = {}
    for task, result in zip(tasks, runner.map(run_task, tasks, journal=journal, label="Evaluating"), strict=True):
        settings = task.inputs.airborne
        days = parts.setdefault(Case(task.name, settings.smoothing_s, settings.mask_deg, settings.service.val_m), {})
        for day, tallies in result["days"].items():
            days.setdefault(int(day), []).append(tallies)
        warnings |= dict.fromkeys(result["warnings"])
        gradients.setdefault(task.name, []).extend(Measured(**part) for part in result["gradients"])
    return Results(parts, list(warnings), gradients)


def run_task(task: Task) -> Plain:
    try:
        return _run(task)
    except InputError as error:
        raise InputError(f"{task.name}: {error}") from None


def _run(task: Task) -> Plain:
    inputs, warnings = task.inputs, list[str]()
    if inputs.vdb:
        inputs = replace(inputs, vdb=False)
        warnings.append(f'{task.name}: link = "vdb" holds SFCS alone, so the modes are compared on the native link.')
    judge, start_s = TruthJudge(inputs.truth), math.inf
    aircraft = [replace(inputs.airborne, mode=mode, estimator=estimator) for mode, estimator in VARIANTS.values()]
    estimates, for_gradients = FilterEstimates(), list(VARIANTS).index("ifree-carrier")
    aircraft[for_gradients] = replace(aircraft[for_gradients], details=task.gradients)
    days: defaultdict[int, dict[str, Tally]] = defaultdict(
        lambda: {variant: Tally(inputs.airborne.service.val_m) for variant in VARIANTS}
    )
    for step in solve(inputs, aircraft, warnings.append, lambda fraction: None):
        for variant, solutions in zip(VARIANTS, step.solutions, strict=False):  # there are none without an epoch
            estimates.add(solutions)
            judged = judge.judge(solutions, inputs.approach)
            time_s = np.round(solutions.time_s, 1)
            start_s = min(start_s, time_s[0] + task.skip_s)
            counted = time_s >= start_s
            for day in np.unique(time_s[counted] // DAY_S).tolist():
                days[int(day)][variant].add(judged.take(counted & (time_s // DAY_S == day)))
    judge.check_overlap()
    if not days:
        raise InputError(f"{inputs.air_file} is shorter than the {task.skip_s:g} s that --skip leaves out.")
    plain = {day: {variant: tally.to_plain() for variant, tally in tallies.items()} for day, tallies in days.items()}
    gradients = [asdict(part) for part in measure_pair(inputs, estimates, warnings.append)] if task.gradients else []
    return {"days": plain, "gradients": gradients, "warnings": list(dict.fromkeys(warnings))}
