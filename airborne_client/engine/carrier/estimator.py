"""The carrier solution of a block of epochs: when the filter bank is updated, and the epochs between."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.keeper import FAULT_SIGMAS, BankKeeper
from airborne_client.engine.carrier.position import UPDATE_S, CarrierSolver
from airborne_client.engine.levels import Situation
from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.memory import Memory
from gbas_core.reasons import Action, Event, Reason
from gbas_core.signals import Mode

_JOINING_S = 2.0  # a new arc waits this long at most


@dataclass(frozen=True, slots=True)
class CarrierSolution:
    """NaN where there is none."""

    shift_m: Floats  # (T, 3) from the smoothed position
    sigma_enu_m: Floats  # (T, 3)
    sigma_m: Floats  # (T, 2) vertical and lateral
    level_m: Floats  # (T, 2)
    used: Bools  # (T, S)
    held: Bools  # (T, S) excluded for a fault
    events: list[Event]
    details: dict[str, Floats]  # (T,) or (T, S), as in ModeSolution


class CarrierEstimator:
    """An epoch is solved before it is taken into the filters, so a live service can do that after publishing."""

    def __init__(self, wait_s: float) -> None:
        self._keeper = BankKeeper(wait_s)
        self._memory = Memory()
        self._waiting: tuple[Differences, bool] | None = None
        self._solver: CarrierSolver | None = None
        self._faded: Ints = np.empty(0, np.intp)
        self._excluded: dict[int, float | None] = {}  # with its statistic, until that is reported

    def catch_up(self) -> None:
        """Do the update that is due. The next `process` does it otherwise, with the same result."""
        if self._waiting is None:
            return
        (epoch, with_code), self._waiting, keeper = self._waiting, None, self._keeper
        if fault := keeper.update(epoch, with_code, self._faded):
            self._excluded[fault.satellite] = fault.sigmas
        epoch = epoch.on(keeper.bank.satellites)
        used = epoch.arc_s[0] == keeper.arc_s[epoch.satellites]
        self._solver = CarrierSolver(keeper.bank, epoch, used, keeper.least_growth)

    def process(self, differences: Differences, situation: Situation) -> CarrierSolution:
        epochs, count = differences.arc_s.shape
        shift_m, sigma_enu_m = np.full((2, epochs, 3), np.nan)
        sigma_m, level_m = np.full((2, epochs, 2), np.nan)
        used, held = np.zeros((2, epochs, count), bool)
        result = CarrierSolution(shift_m, sigma_enu_m, sigma_m, level_m, used, held, [], {})
        due, with_code = self._schedule(differences)
        arc_s = filled(differences.arc_s, -1)
        ends = np.flatnonzero(due[:-1] | (arc_s[1:] != arc_s[:-1]).any(1)) + 1
        for start, stop in zip([0, *ends.tolist()], [*ends.tolist(), epochs], strict=True):
            self.catch_up()
            rows = slice(start, stop)
            self._report(float(differences.time_s[start]), result.events)
            result.held[rows] = np.isin(differences.satellites, list(self._excluded)) if self._excluded else False
            self._solve(differences, rows, situation, result)
            if due[stop - 1]:
                self._waiting = differences.take(slice(stop - 1, stop)), bool(with_code[stop - 1])
        return result

    def _schedule(self, differences: Differences) -> tuple[Bools, Bools]:
        """When to update, and when with the codes: at the first epoch that uses a new round time of the station's."""
        memory, time_s = self._memory, differences.time_s[:, None, None]
        corrected = np.logical_or.reduce(np.isfinite(differences.arc_s), 1)[:, None, None]
        starts = []
        for period_s in (UPDATE_S, _JOINING_S):
            period = (differences.broadcast_s[:, None, None] + 0.01) // period_s
            starts.append(corrected & (period != memory.latch(period_s, period, corrected)[:-1]))
        with_code, may_join = starts
        began = np.logical_or.reduce(differences.arc_s == time_s[:, 0], 1)[:, None, None]
        waiting = memory.since("began", began, time_s) < memory.since("joined", may_join, time_s, inclusive=False)
        return (with_code | (may_join & waiting))[:, 0, 0], with_code[:, 0, 0]

    def _report(self, time_s: float, events: list[Event]) -> None:
        for satellite, sigmas in list(self._excluded.items()):
            if sigmas is not None:
                action, self._excluded[satellite] = Action.EXCLUDED, None
            elif np.isfinite(self._keeper.arc_s[satellite]):
                action = Action.READMITTED
                del self._excluded[satellite]
            else:
                continue
            events.append(
                Event(time_s, action, Reason.RANGE_DRIFT, satellite, None, sigmas, FAULT_SIGMAS, "sigmas", Mode.IFREE)
            )

    def _solve(self, differences: Differences, rows: slice, situation: Situation, result: CarrierSolution) -> None:
        """Epochs that share their arcs and their last update."""
        arc_s, satellites = self._keeper.arc_s, self._keeper.bank.satellites
        result.used[rows] = differences.arc_s[rows.start] == arc_s[differences.satellites]
        if self._solver is None or not result.used[rows.start].any():
            self._faded = satellites
            return
        epochs = differences.take(rows).on(satellites)
        position = self._solver.solve(epochs, epochs.arc_s[0] == arc_s[satellites], situation, rows)
        self._faded = satellites[position.faded]
        for name, values in position.details.items():
            if values.ndim == 2:
                columns = np.minimum(np.searchsorted(satellites, differences.satellites), len(satellites) - 1)
                values = np.where(result.used[rows], values[:, columns], np.nan)
            if name not in result.details:
                result.details[name] = np.full((len(result.used), *values.shape[1:]), np.nan)
            result.details[name][rows] = values
        result.shift_m[rows], result.sigma_enu_m[rows] = position.shift_m, position.sigma_enu_m
        result.sigma_m[rows], result.level_m[rows] = position.sigma_m, np.maximum(position.h0_m, position.separation_m)
