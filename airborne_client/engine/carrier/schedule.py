"""The carrier solutions of a block of epochs: when the filter bank is updated, and the epochs between updates."""

from dataclasses import dataclass, field

import numpy as np

from airborne_client.engine.carrier import details, errors, ionosphere
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.filtering import FAULT_SIGMAS, CarrierFilter
from airborne_client.engine.carrier.fixing import fixed_count
from airborne_client.engine.carrier.levels import protection_levels
from airborne_client.engine.carrier.matching import Matcher
from airborne_client.engine.carrier.position import CarrierSolver, Positions
from airborne_client.engine.carrier.signal_keys import BAND_OF, SATELLITE_OF
from airborne_client.engine.constellations import Remainders, testable
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.situation import Situation
from gbas_core.arrays import Bools, Floats, Ints, diagonal
from gbas_core.geodesy import length
from gbas_core.reasons import Event
from gbas_core.signals import SLOTS, Mode
from gbas_core.statistics import chi_square_limit

# The errors that matter are slow. So the older the arcs are, the less a further update adds, and the later it comes.
_PERIOD_S_BY_AGE_S = {20.0: 5.0, 120.0: 10.0, 300.0: 20.0, 900.0: 30.0, np.inf: 60.0}
_SETTLED_S = 900.0  # the age at which arcs count once their integers are fixed
_SHORTEST_PERIOD_S = 2.0  # an epoch of a receiver this slow is taken into the filters before it is solved
# A new arc waits for a third of the period, or for the shortest one if this share of all arcs is waiting.
_MANY_WAITING = 0.15
_OLDEST_UPDATE_S = 150.0
_MOST_EPOCHS = 64  # solved at once
_FEWEST_PAIRS = 4  # satellites with two bands; with fewer, the service is a single-frequency one
_LINEAR_M = 300.0  # within this distance of the linearisation point, the ranges are linear to 2 mm
_OBSTRUCTED_M = 0.025  # more than wind-up adds in a steep bank
_FADED_SIGMAS = 0.25


@dataclass(frozen=True, slots=True)
class CarrierSolution:
    """One mode's. The numbers are NaN where there is none."""

    shift_m: Floats  # (T, 3) from the linearisation point, east, north and up
    sigma_enu_m: Floats  # (T, 3)
    sigma_m: Floats  # (T, 2) vertical and lateral
    level_m: Floats  # (T, 2)
    details: dict[str, Floats] = field(default_factory=dict)  # (T,) or (T, S), as in ModeSolution


@dataclass(frozen=True, slots=True)
class CarrierSolutions:
    satellites: Ints  # (S,)
    by_mode: dict[Mode, CarrierSolution]
    integers: Ints  # (T,)
    contradicted: Bools  # (T,) the measurements show more of a gradient than DFree assumes
    offered: Bools  # (T, S) both ends have a signal of the satellite
    used: Bools  # (T, S)
    held: Bools  # (T, S) excluded for a fault
    spared: Bools  # (T, S) left out for want of room
    events: list[Event] = field(default_factory=list)
    details: dict[str, Floats] = field(default_factory=dict)  # those that belong to no one mode


class Schedule:
    """An epoch is solved before it is taken into the filters, so a live service can do that after publishing."""

    def __init__(self, settings: AirborneSettings) -> None:
        self._settings = settings
        self._filters = CarrierFilter(settings)
        self._matcher = Matcher()
        self._waiting: Differences | None = None
        self._solvers: dict[Mode, CarrierSolver] = {}
        self._updated_s = self._broadcast_s = -np.inf
        self._period_s = 0.0
        self._faded = np.ones(SLOTS, bool)
        self._integers: tuple[list[bool], int] = ([], 0)

    def catch_up(self) -> None:
        """Do the update that is due. The next `process` does it otherwise, with the same result."""
        if self._waiting is None:
            return
        epoch, self._waiting, self._solvers, filters = self._waiting, None, {}, self._filters
        self._integers = ([], 0)
        if (update := filters.update(epoch, self._faded)) is None:
            return
        bank, age_s = filters.bank, float(np.median(update.time_s - update.arc_s))
        age_s = max(age_s, _SETTLED_S) if filters.fixer.complete else age_s
        self._period_s = next(period_s for below_s, period_s in _PERIOD_S_BY_AGE_S.items() if age_s <= below_s)
        error = bank.estimate(bank.design(errors.design_columns(update, bank.keys, filters.bounded)[0]))
        self._solvers[Mode.IFREE] = CarrierSolver(filters, update, error)
        if prior := filters.dfree_prior(update):
            share = ionosphere.dfree_share(bank, update)
            self._solvers[Mode.DFREE] = CarrierSolver(filters, update, bank.tightened(error, prior), share)

    def _schedule_update(self, differences: Differences, row: int) -> None:
        self._waiting = self._matcher.epoch(row, self._filters.time_s)
        self._updated_s, self._broadcast_s = differences.time_s[row], differences.time_s[row] - differences.age_s[row]

    def process(self, differences: Differences, satellites: Ints, situation: Situation) -> CarrierSolutions:
        count = len(differences.time_s)
        by_mode = {
            mode: CarrierSolution(*np.full((2, count, 3), np.nan), *np.full((2, count, 2), np.nan))
            for mode in (Mode.DFREE, Mode.IFREE)
        }
        offered = np.isfinite(differences.arc_s) @ (SATELLITE_OF[differences.signals, None] == satellites)
        integers, contradicted = np.zeros(count, int), np.zeros(count, bool)
        used, held, spared = np.zeros((3, *offered.shape), bool)
        result = CarrierSolutions(satellites, by_mode, integers, contradicted, offered, used, held, spared)
        if self._settings.details:
            result.details.update({name: np.full(offered.shape, np.nan) for name in details.IONO_COLUMNS})
            result.details["ambiguity_residual_sigmas"] = np.full(count, np.nan)
        axes, start = situation.level_axes(), 0
        self._matcher.add(differences)
        while start < count:
            self.catch_up()
            rows, possible, due = self._look_ahead(differences, start)
            if due[0] and not differences.interval_s[start] < _SHORTEST_PERIOD_S:
                self._schedule_update(differences, start)
                continue
            result.events.extend(self._filters.take_events(float(differences.time_s[start])))
            rows, due = self._solve(differences, rows, possible, due, axes, situation, result)
            result.held[rows] = self._filters.excluded[satellites]
            result.spared[rows] = self._filters.spared[satellites]
            result.contradicted[rows] = self._filters.dfree_contradicted
            start = rows.stop
            if due[-1]:
                self._schedule_update(differences, start - 1)
        return result

    def _look_ahead(self, differences: Differences, start: int) -> tuple[slice, Bools, Bools]:
        """The next epochs that have the same arcs, up to an update; and at which of them one is possible, or due.

        An update needs corrections that the last one did not use, since the station's noise would count twice.
        """
        filters, rows = self._filters, slice(start, start + _MOST_EPOCHS)
        time_s, arc_s = differences.time_s[rows], differences.arc_s[rows]
        usable = np.isfinite(arc_s) & (filters.held_until_s[SATELLITE_OF[differences.signals]] <= time_s[:, None])
        offered, usable = usable, usable & ~filters.spared[SATELLITE_OF[differences.signals]]
        known, elapsed_s = self._known(differences, rows), time_s - self._updated_s + 0.01
        possible = offered.any(1) & (time_s - differences.age_s[rows] > self._broadcast_s + 0.01)
        possible &= elapsed_s >= _SHORTEST_PERIOD_S
        waiting = (usable & ~known).sum(1)
        period_s = np.where(waiting > 0, self._period_s / 3, self._period_s)
        due = possible & ((elapsed_s >= period_s) | (waiting > _MANY_WAITING * usable.sum(1)))
        updated_first = due & ~(differences.interval_s[rows] < _SHORTEST_PERIOD_S)
        count = 1 + np.append(due[:-1] | updated_first[1:] | (known[1:] != known[:-1]).any(1), True).argmax()
        return slice(start, start + count), possible[:count], due[:count]

    def _known(self, differences: Differences, rows: slice) -> Bools:
        """Where the filters' estimate of a carrier's error still holds: in the same arc, and behind no new obstacle."""
        filters, signals = self._filters, differences.signals
        unchanged = differences.added_m2[rows] < filters.added_m2[signals] + _OBSTRUCTED_M**2
        return (differences.arc_s[rows] == filters.arc_s[signals]) & unchanged

    def _solve(
        self,
        differences: Differences,
        rows: slice,
        possible: Bools,
        due: Bools,
        axes: Floats,
        situation: Situation,
        result: CarrierSolutions,
    ) -> tuple[slice, Bools]:
        """Returns the rows that were solved and where an update is due, which a failed residual test brings forward."""
        self._faded = np.ones(SLOTS, bool)
        if (solver := self._solvers.get(Mode.IFREE)) is None or not len(differences.signals):
            return rows, due
        signals = solver.update.signals
        columns = np.minimum(np.searchsorted(differences.signals, signals), len(differences.signals) - 1)
        known = self._known(differences, slice(rows.start, rows.start + 1))[0]
        used = (differences.signals[columns] == signals) & known[columns]
        if len(set(SATELLITE_OF[signals[used & (BAND_OF[signals] > 0)]].tolist())) < _FEWEST_PAIRS:
            return rows, due
        epochs = differences.take(rows, columns).with_noise(solver.noise_ratio)
        ifree = solver.solve(epochs, used)
        if (brought_forward := possible & _fails(ifree))[:-1].any():
            count = 1 + brought_forward.argmax()
            rows = slice(rows.start, rows.start + count)
            return self._solve(differences, rows, possible[:count], due[:count], axes, situation, result)

        member = details.membership(signals, used, result.satellites)
        result.used[rows], result.integers[rows] = member.any(0), self._fixed(signals, used)
        valid = (
            ~_fails(ifree)
            & (length(ifree.shift_m[0]) < _LINEAR_M)
            & (epochs.time_s < self._updated_s + _OLDEST_UPDATE_S)
        )
        self._keep(Mode.IFREE, ifree, None, valid, member, rows, axes, situation, result)
        if Mode.DFREE in self._solvers and not epochs.iono_alarm.all():
            dfree = self._solvers[Mode.DFREE].solve(epochs, used)
            valid = valid & ~_fails(dfree) & ~epochs.iono_alarm
            self._keep(Mode.DFREE, dfree, ifree, valid, member, rows, axes, situation, result)
        if self._settings.details:
            named = details.iono_details(self._filters, solver, ifree, member, result.satellites, member.sum(0) > 0)
            named["ambiguity_residual_sigmas"] = np.full(len(valid), self._filters.fixer.residual_sigmas)
            _put(result.details, named, rows, result.used)
        apart_m = np.abs(ifree.shift_m[1 : 1 + len(self._filters.bank.left_out), -1] - ifree.shift_m[0, -1])
        faded = (apart_m < _FADED_SIGMAS * np.sqrt(diagonal(ifree.covariance_m2[0, -1]))).all(1)
        self._faded = self._filters.bank.left_out[faded].any(0)
        return rows, due | brought_forward

    def _keep(
        self,
        mode: Mode,
        positions: Positions,
        ifree: Positions | None,
        valid: Bools,
        member: Floats,
        rows: slice,
        axes: Floats,
        situation: Situation,
        result: CarrierSolutions,
    ) -> None:
        systems, solution, remainders = self._filters.bank.without_systems, result.by_mode[mode], None
        if len(systems):
            # What was offered decides, since a fault may have ended the sound satellites' arcs. A constellation that
            # has gone is still tested, since its errors stay in the others' ambiguities.
            tested = testable(systems, result.offered[rows], result.satellites)
            remainders = Remainders(systems, tested, positions.remainder_shift_m, positions.remainder_covariance_m2)
        levels = protection_levels(positions, axes[rows], self._filters.budget, ifree, remainders)
        solution.shift_m[rows], solution.sigma_m[rows] = positions.shift_m[0], levels.sigma_m
        solution.sigma_enu_m[rows] = np.sqrt(diagonal(positions.covariance_m2[0]))
        solution.level_m[rows] = np.where(valid[:, None], levels.level_m, np.nan)
        if self._settings.details:
            named = details.solution_details(positions, levels, member, situation, rows)
            _put(solution.details, named, rows, result.used)

    def _fixed(self, signals: Ints, used: Bools) -> int:
        if self._integers[0] != used.tolist():
            states = self._filters.bank.index(errors.AMBIGUITY, signals[used])
            count = fixed_count(self._filters.bank.covariance[0][np.ix_(states, states)], signals[used])
            self._integers = used.tolist(), count
        return self._integers[1]


def _fails(positions: Positions) -> Bools:
    """The chi-square test of an epoch's post-fit residuals."""
    return positions.chi_square > chi_square_limit(positions.freedom, FAULT_SIGMAS)


def _put(table: dict[str, Floats], columns: dict[str, Floats], rows: slice, used: Bools) -> None:
    for name, values in columns.items():
        whole = table.setdefault(name, np.full(used.shape[: values.ndim], np.nan))
        whole[rows] = np.where(used[rows], values, np.nan) if values.ndim == 2 else values
