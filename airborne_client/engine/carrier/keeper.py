"""Keeps the filter bank: which satellites and arcs it holds, and fault detection and exclusion."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.bank import Block, FilterBank, Measurements
from airborne_client.engine.carrier.differences import Differences
from gbas_core.arrays import Bools, Floats, Ints, diagonal, filled
from gbas_core.channels.iono_free import (
    CARRIER_MULTIPATH_S,
    CARRIER_WALK_S,
    CARRIER_WHITE_SHARE,
    CODE_BIAS_S,
    CODE_BIAS_SHARE,
    CODE_MULTIPATH_S,
    CODE_WHITE_SHARE,
    LEAST_CODE_BIAS_M,
)
from gbas_core.geodesy import length
from gbas_core.geometry import memberships
from gbas_core.signals import SLOTS, systems_of
from gbas_core.statistics import median_by_system

FAULT_SIGMAS = 5.0
_CLIPPED_SIGMAS = 4.0  # one outlier is no drift
_MOST_OUTLIERS = 4  # in one update; with more the filters start again
_FADING_S = 300.0
_RIVAL_SHARE = 0.8
_USUAL_THIRD_DRIFT2 = 3.0  # the third largest of some thirty squared Gaussians
_CULPRIT_S = 3600.0  # how long an excluded satellite counts as the one fault that the bound allows for
# A satellite that has gone still acts through the others' ambiguities, so its filter is kept while it differs.
_REMEMBERED_S = 300.0


@dataclass(frozen=True, slots=True)
class Drift:
    satellite: int
    sigmas: float


class BankKeeper:
    def __init__(self, wait_s: float) -> None:
        self.bank = FilterBank()
        self.least_growth = 1.0
        self.time_s = -np.inf  # of the last update
        self.arc_s = np.full(SLOTS, np.nan)  # the start of the arc that each ambiguity belongs to
        self.held_until_s = np.full(SLOTS, -np.inf)
        self._wait_s = wait_s
        self._position_ecef_m = np.zeros(3)
        self._used_s = np.full(SLOTS, -np.inf)
        self._excluded_s = np.full(SLOTS, -np.inf)
        self._drift = np.zeros((2, 2, SLOTS))  # fading sums of each carrier's and code's w, and their variances

    def update(self, epoch: Differences, with_code: bool, faded: Ints) -> Drift | None:
        """Take in one epoch. `faded` are the satellites without which the position would be the same."""
        time_s = float(epoch.time_s[0])
        usable = np.isfinite(epoch.arc_s[0]) & (self.held_until_s[epoch.satellites] <= time_s)
        self._used_s[epoch.satellites[usable]] = time_s
        gone = faded[self._used_s[faded] < time_s - _REMEMBERED_S]
        satellites = np.setdiff1d(np.union1d(self.bank.satellites, epoch.satellites[usable]), gone)
        self.bank.keep_filters(satellites)
        if not len(satellites):
            return None
        epoch = epoch.on(satellites)
        used = self._used_s[satellites] == time_s
        interval_s = min(time_s - self.time_s, 1e6)
        moved_m = float(length(epoch.position_ecef_m[0] - self._position_ecef_m))
        self.time_s, self._position_ecef_m = time_s, epoch.position_ecef_m[0]
        self._predict(epoch, used, interval_s, moved_m)
        self._begin_arcs(epoch, used, used & (epoch.arc_s[0] != self.arc_s[satellites]))

        fading = np.exp(-interval_s / _FADING_S)
        rows, sigmas = self._without_outliers(epoch, np.append(used, used & with_code))
        if rows is None:
            self._restart()
            return None
        fault = self._watch_drift(sigmas, rows | (sigmas != 0), fading)
        if fault:
            self._excluded_s[fault.satellite] = time_s
            # A second culprit means several faults, or that the first was innocent. Then no filter is clean.
            if np.sum(self._excluded_s > time_s - _CULPRIT_S) > 1:
                self._restart()
                return fault
            rows = rows & np.tile(satellites != fault.satellite, 2)
        if rows.any():
            self.bank.correct(self._measurements(epoch, rows), fading)
        return fault

    def _predict(self, epoch: Differences, used: Bools, interval_s: float, moved_m: float) -> None:
        satellites, known = self.bank.satellites, np.where(used, 1.0, np.nan)
        code_m2, obstructed_m2, carrier_m2 = epoch.code_m2[0], epoch.obstructed_m2[0], epoch.carrier_m2[0]

        def block(variance: Floats | float, correlation_s: float) -> Block:
            return Block(satellites, known * variance, np.exp(-interval_s / correlation_s))

        self.bank.predict({
            "ambiguity": block(1e4, np.inf),
            "code bias": block(LEAST_CODE_BIAS_M**2 + CODE_BIAS_SHARE * code_m2 + obstructed_m2, CODE_BIAS_S),
            "carrier multipath": block((1 - CARRIER_WHITE_SHARE) * carrier_m2, CARRIER_MULTIPATH_S),
            "code multipath": block((1 - CODE_WHITE_SHARE) * code_m2, CODE_MULTIPATH_S),
            "zenith delay": Block(np.zeros(1, np.intp), np.ones(1), np.exp(-interval_s / 1800 - moved_m / 10_000)),
        })  # fmt: skip
        walk_m2_s = carrier_m2 / CARRIER_WALK_S + 2 * obstructed_m2 / CODE_BIAS_S
        diagonal(self.bank.covariance)[:, self.bank.states["ambiguity"]] += used * walk_m2_s * interval_s

    def _restart(self) -> None:
        self.bank, self.least_growth = FilterBank(), 1.0
        self.arc_s[:], self._drift[:] = np.nan, 0

    def _begin_arcs(self, epoch: Differences, used: Bools, new: Bools) -> None:
        """A first guess from the code, on the carrier's clock as the older arcs have it."""
        if not new.any():
            return
        satellites, apart_m = self.bank.satellites, epoch.carrier_m[0, :, 0] - epoch.code_m[0, :, 0]
        held_m = self.bank.mean[0, self.bank.states["ambiguity"], 0]
        clock_m = median_by_system(np.where(used & ~new, apart_m - held_m, np.nan), satellites)
        self.bank.reset("ambiguity", new, (apart_m - filled(clock_m))[new])
        self.arc_s[satellites[new]] = epoch.arc_s[0, new]

    def _measurements(self, epoch: Differences, rows: Bools) -> Measurements:
        """`rows` chooses among the N carriers and then the N codes."""
        satellites = self.bank.satellites
        count, member = len(satellites), memberships(systems_of(satellites))
        values_m = np.array([epoch.carrier_m[0], epoch.code_m[0]])
        apart_m = values_m[..., 0] - [self.bank.mean[0, :count, 0], np.zeros(count)]
        values_m[..., 0] -= filled(median_by_system(np.where(rows.reshape(2, -1), apart_m, np.nan), satellites))
        white_m2 = np.array([CARRIER_WHITE_SHARE * epoch.carrier_m2[0], CODE_WHITE_SHARE * epoch.code_m2[0]])
        carriers, codes = np.eye(2 * count, count), np.eye(2 * count, count, -count)
        design = self.bank.design({
            "ambiguity": carriers, "carrier multipath": carriers, "code bias": codes, "code multipath": codes,
            "zenith delay": np.tile(epoch.tropo_m[0], 2)[:, None],
        })  # fmt: skip
        free_design = np.c_[np.tile(-epoch.line_of_sight[0], (2, 1)), carriers @ member, codes @ member]
        columns = values_m.reshape(2 * count, -1), np.tile(satellites, 2), (white_m2 + epoch.stale_m2[0]).ravel()
        return Measurements(*(values[rows] for values in (*columns, design, free_design)))

    def _without_outliers(self, epoch: Differences, rows: Bools) -> tuple[Bools | None, Floats]:
        """An outlying carrier begins a new arc and an outlying code is skipped, before either has reached a filter.

        Also returns each measurement's w: an outlier's as it was found, and the others' without the outliers.
        """
        count, found = len(self.bank.satellites), np.zeros(len(rows))
        for _ in range(1 + _MOST_OUTLIERS):
            sigmas = np.zeros(len(rows))
            if rows.any():
                sigmas[rows] = self.bank.standardised_innovations(self._measurements(epoch, rows))
            worst = int(np.abs(sigmas).argmax())
            if abs(sigmas[worst]) <= FAULT_SIGMAS:
                return rows, np.where(found != 0, found, sigmas)
            if worst < count and not found[worst]:
                self._begin_arcs(epoch, rows[:count], np.arange(count) == worst)
            else:
                rows = rows & (np.arange(2 * count) != worst)
                if worst < count:  # its code is so far off that it gives no first guess
                    self.arc_s[self.bank.satellites[worst]] = np.nan
            found[worst] = sigmas[worst]
        return None, found

    def _watch_drift(self, sigmas: Floats, fed: Bools, fading: float) -> Drift | None:
        """Innovations are white, so a sum of one measurement's that keeps growing is a creep."""
        satellites, (total, variance) = self.bank.satellites, self._drift
        total *= fading
        variance *= fading**2
        total[:, satellites] += np.clip(sigmas, -_CLIPPED_SIGMAS, _CLIPPED_SIGMAS).reshape(2, -1)
        variance[:, satellites] += fed.reshape(2, -1)
        drift = (np.abs(total) / np.sqrt(np.maximum(variance, 1))).max(0)[satellites]
        # Three satellites that drift are more than any one fault: the model is too tight, for a while yet.
        widespread = np.sort(drift)[-min(3, len(drift))] ** 2 / _USUAL_THIRD_DRIFT2
        self.least_growth = max(widespread, 1 + (self.least_growth - 1) * np.sqrt(fading))
        culprit = int(drift.argmax())
        if drift[culprit] <= FAULT_SIGMAS:
            return None
        satellite = int(satellites[culprit])
        self.bank.exclude(satellite, satellites[drift > _RIVAL_SHARE * drift[culprit]])
        self._drift[:], self.arc_s[satellite] = 0, np.nan
        self.held_until_s[satellite] = self.time_s + self._wait_s
        return Drift(satellite, float(drift[culprit]))
