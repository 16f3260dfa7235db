"""Each mode's solution, from whichever estimator serves it better, and the choice among the modes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from airborne_client.engine.carrier.estimator import CarrierEstimator
from airborne_client.engine.cross_check import CrossCheck
from airborne_client.engine.estimators import Block, Estimates, PositionEstimator, SmoothedAlone, better_of
from airborne_client.engine.levels import solve_mode
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.ranges import Ranges, mode_ranges
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.situation import Situation
from airborne_client.engine.slewing import Slew
from airborne_client.engine.survey import with_survey_share
from airborne_client.engine.switching import DFREE, IFREE, SFCS, Candidate, Switch
from airborne_client.engine.verdict import judge
from gbas_core.alarms import Causes, first_reason
from gbas_core.arrays import Bools, Floats, Ints, anywhere
from gbas_core.geometry import spare_satellites
from gbas_core.plugins import Columns, Plugins
from gbas_core.reasons import Reason, Scope, scopes
from gbas_core.signals import MODES, Mode

_PLENTY_OF_PAIRS = 20  # Beyond this many two-band satellites, a few more on one band are no reason to give up a band.


@dataclass(frozen=True, slots=True)
class Choice:
    by_mode: dict[int, ModeSolution]  # the modes that were needed
    mode: Ints  # (T,) an index into signals.MODES
    switch_reason: Ints  # (T,) should that be a change
    solution: ModeSolution  # each epoch's row from its own mode
    estimates: Estimates


class Modes:
    def __init__(self, settings: AirborneSettings, plugins: Plugins) -> None:
        self._settings, self._plugins = settings, plugins
        self._switch = Switch(settings.policy, prefers_dfree=settings.uses_carrier)
        self._cross_checks = {SFCS: CrossCheck(), DFREE: CrossCheck()}
        self.restart_estimator()

    def restart_estimator(self) -> None:
        settings = self._settings
        self.estimator: PositionEstimator = CarrierEstimator(settings) if settings.uses_carrier else SmoothedAlone()
        self._slew = Slew()

    def process(self, block: Block) -> Choice:
        settings, flags, situation, count = self._settings, block.flags, block.situation, len(block.channels.time_s)

        @cache
        def ranges(mode: Mode) -> Ranges:
            return mode_ranges(mode, block.channels, block.noise, situation.uplink, flags.unusable, flags.flagged[mode])

        @cache
        def smoothed(mode: Mode) -> ModeSolution:
            return solve_mode(mode, ranges, situation)

        estimates = self.estimator.process(block, smoothed)

        def best(mode: Mode, solution: ModeSolution) -> ModeSolution:
            if mode == Mode.DFREE:
                solution = solution.contradicted(estimates.contradicts_dfree)
            if mode not in estimates.by_mode:
                return solution
            return better_of(solution, estimates.by_mode[mode], smoothed(Mode.IFREE), situation)

        if settings.mode is not None:
            wanted = MODES if settings.details else (settings.mode,)
            by_mode = {MODES.index(mode): _judged(mode, best(mode, smoothed(mode)), block) for mode in wanted}
            mode, reason = np.full(count, MODES.index(settings.mode)), np.zeros(count, int)
        else:
            ifree = best(Mode.IFREE, smoothed(Mode.IFREE))
            dfree = best(Mode.DFREE, self._cross_checks[DFREE].apply(smoothed(Mode.DFREE), ifree, (), situation))
            by_mode = {DFREE: _judged(Mode.DFREE, dfree, block), IFREE: _judged(Mode.IFREE, ifree, block)}
            mode, reason = self._dual_frequency(by_mode, dfree.reason == Reason.IONO_GRADIENT, block)

            def sfcs(needed: Bools) -> ModeSolution:
                checked = self._cross_checks[SFCS].apply(smoothed(Mode.SFCS), ifree, [dfree], situation, needed)
                return _judged(Mode.SFCS, checked, block)

            mode, reason = self._with_fallback(by_mode, mode, reason, sfcs, block)
        solution = _pick(by_mode, mode)
        if estimates.moved_ecef_m is not None:
            solution = self._slew.apply(solution, estimates.moved_ecef_m, situation)
        return Choice(by_mode, mode, reason, solution, estimates)

    def _dual_frequency(self, by_mode: dict[int, ModeSolution], contradicted: Bools, block: Block) -> tuple[Ints, Ints]:
        """DFree or IFree. The papers' system weighs the VPLs alone, and may stay on DFree after an alarm."""
        dfree, ifree, alarm = by_mode[DFREE], by_mode[IFREE], np.asarray(block.flags.iono_held.any(1))
        dfree_size, ifree_size = dfree.vpl_m, ifree.vpl_m
        left: Bools = np.zeros(len(alarm), np.bool_)
        if self._settings.uses_carrier:
            dfree_size, ifree_size = (block.situation.use_of_limits(one.vpl_m, one.lpl_m) for one in (dfree, ifree))
            left = alarm & (ifree.estimator > 0)
        mode, reason = self._switch.dual(
            block.channels.time_s,
            Candidate(np.where(left, np.nan, dfree_size), dfree.reason == Reason.OK),
            Candidate(ifree_size, ifree.reason == Reason.OK),
            alarm | contradicted,
        )
        causes: Causes = [(left, Reason.IONO_EXCLUSION), (contradicted, Reason.IONO_GRADIENT)]
        return mode, np.where((left | contradicted) & (mode == IFREE), first_reason(left.shape, causes), reason)

    def _with_fallback(
        self,
        by_mode: dict[int, ModeSolution],
        mode: Ints,
        reason: Ints,
        sfcs: Callable[[Bools], ModeSolution],
        block: Block,
    ) -> tuple[Ints, Ints]:
        """With SFCS where second bands are lacking, and a plug-in's choices. Adds SFCS to `by_mode` if needed."""
        time_s, alarm, situation = block.channels.time_s, np.asarray(block.flags.iono_held.any(1)), block.situation
        dual_available = (by_mode[DFREE].reason == Reason.OK) | (by_mode[IFREE].reason == Reason.OK)
        lacking = _lacks_second_band(by_mode[DFREE], situation.clock_groups) & ~dual_available
        single = self._switch.single(time_s, lacking, dual_available)
        too_few = _too_few_pairs(by_mode[DFREE]) & ~(dual_available | single | alarm)
        recently = self._switch.recently_too_few(time_s, too_few) & ~alarm
        sfcs_available = np.zeros(len(time_s), bool)
        if anywhere(single | recently) or self._plugins.rule or self._settings.details:
            by_mode[SFCS] = sfcs(single | recently | bool(self._plugins.rule))
            sfcs_available = by_mode[SFCS].reason == Reason.OK
        fallback = self._switch.fallback(too_few, recently, sfcs_available, dual_available)
        causes: Causes = [(single, Reason.NO_SECOND_FREQUENCY), (fallback, Reason.FEW_DUAL_SATELLITES)]
        reason = np.where(single | fallback, first_reason(single.shape, causes), reason)
        mode = np.where(single | fallback, SFCS, mode)
        if self._plugins.rule:
            choices = self._plugins.choices(_shown_to_rule(time_s, by_mode, mode, alarm, situation))
            mode, reason = self._switch.overruled(mode, reason, choices)
        return mode, reason


def _judged(mode: Mode, solution: ModeSolution, block: Block) -> ModeSolution:
    situation = block.situation
    return judge(
        mode, with_survey_share(solution, situation.survey_share_m, situation.approach), block.flags, situation
    )


def _shown_to_rule(
    time_s: Floats, by_mode: dict[int, ModeSolution], mode: Ints, iono_held: Bools, situation: Situation
) -> Columns:
    named = {MODES[index].value: solution for index, solution in by_mode.items()}
    return situation.point.shown() | {
        "time_s": time_s,
        "mode": np.array(MODES)[mode],
        "iono_alarm": iono_held,
        "val_m": situation.val_m,
        "lal_m": situation.lal_m,
        "available": {name: one.reason == Reason.OK for name, one in named.items()},
        "vpl_m": {name: one.vpl_m for name, one in named.items()},
        "lpl_m": {name: one.lpl_m for name, one in named.items()},
    }


def _too_few_pairs(dfree: ModeSolution) -> Bools:
    """DFree is over an alert limit, while it leaves out satellites that have one band."""
    over = (dfree.reason == Reason.VPL_OVER_LIMIT) | (dfree.reason == Reason.LPL_OVER_LIMIT)
    few = (dfree.satellite_reason == Reason.OK).sum(1) <= _PLENTY_OF_PAIRS
    return over & few & (dfree.satellite_reason == Reason.NO_SECOND_FREQUENCY).any(1)


def _lacks_second_band(dfree: ModeSolution, groups: Ints) -> Bools:
    """Too few satellites have two bands, and the others would make a solution."""
    reason = dfree.satellite_reason
    paired = (reason == Reason.OK) | (scopes(reason) == Scope.FAULT)
    unpaired = reason == Reason.NO_SECOND_FREQUENCY
    return (spare_satellites(paired, groups) < 1) & (spare_satellites(paired | unpaired, groups) >= 0) & unpaired.any(1)


def _pick(by_mode: dict[int, ModeSolution], mode: Ints) -> ModeSolution:
    """Each epoch's row, from its own mode."""
    first, *others = (index for index in by_mode if anywhere(mode == index))
    picked = by_mode[first]
    for index in others:
        picked = picked.where(mode == index, by_mode[index])
    return picked
