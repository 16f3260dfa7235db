"""One update of the filter bank: its arcs and satellites, fault detection and exclusion, the ionosphere and the fix."""

from dataclasses import replace

import numpy as np

from airborne_client.engine.carrier import errors, ionosphere
from airborne_client.engine.carrier.bank import FilterBank, Measurements, Prior
from airborne_client.engine.carrier.code_biases import CodeBiases, code_biases
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.errors import AMBIGUITY
from airborne_client.engine.carrier.fixing import IntegerFixer, held_variance_m2
from airborne_client.engine.carrier.hypotheses import regrouped
from airborne_client.engine.carrier.selection import spared
from airborne_client.engine.carrier.signal_keys import SATELLITE_OF, clock_design, group_medians
from airborne_client.engine.settings import AirborneSettings
from gbas_core.alarms import CLEAN_WAIT_TAUS
from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.geodesy import length
from gbas_core.protection import SATELLITE_FAULT_PRIOR
from gbas_core.reasons import Action, Event, Reason
from gbas_core.risk_budget import SATELLITE_PRIORS, RiskBudget
from gbas_core.signals import ESTABLISHED, SLOTS, Mode, systems_of

FAULT_SIGMAS = 5.0
_CLIPPED_SIGMAS = 4.0  # one outlier is no drift
_MOST_OUTLIERS = 4  # satellites in one update; with more the filters start again
_FEWEST_ARCS = 4  # satellites whose arcs go on; with fewer the filters start again too
_FADING_S = 300.0
_SUSPECT_SHARE = 0.8  # of the faulty satellite's drift
_USUAL_THIRD_DRIFT2 = 4.0  # the third largest of some sixty squared Gaussians
# For this long an excluded satellite counts as the one fault that the levels allow for. A carrier's slow creep can be
# laid to the wrong satellite. A code's is plain against the carriers, and is gone from the sums in two fading times.
_ONE_FAULT_S = (3600.0, 2 * _FADING_S)
_LONGEST_SAMPLE_S = 30.0
# A signal that returns soon has the same code errors as before, so its states are kept.
_STATES_KEPT_S = 120.0
# A satellite that has set still acts through the others' ambiguities, so its sub-filter is kept while it differs.
_FILTER_KEPT_S = 300.0
_GROWN = 4.0  # times the variance, which is twice the sigma
_CALM_S = 300.0  # after a contradiction, before the assumption is made again


class CarrierFilter:
    def __init__(self, settings: AirborneSettings) -> None:
        self.time_s = -np.inf  # of the last update
        self.held_until_s = np.full(SLOTS, -np.inf)
        self.spared = np.zeros(SLOTS, bool)  # sound, but the filters have no room for them
        self.excluded = np.zeros(SLOTS, bool)  # for a drift, until the filters take the satellite in again
        self.added_m2 = np.zeros(len(SATELLITE_OF))  # to each carrier's variance, as the filters last allowed for it
        self.bounded = True  # the gradient is taken to be within the steepest on record
        self._settings = settings
        self._events: list[Event] = []
        self._baseline_m = np.zeros(3)
        self._line_of_sight = np.zeros((SLOTS, 3))  # as last seen
        self._faulty_until_s = np.full(SLOTS, -np.inf)
        self._dfree_contradicted_s = self._bound_contradicted_s = -np.inf
        self._restart()

    def _restart(self) -> None:
        self.bank, self.fixer = FilterBank(), IntegerFixer()
        self.arc_s = np.full(len(SATELLITE_OF), np.nan)  # the start of the arc to which each ambiguity belongs
        self._biased = np.zeros(len(SATELLITE_OF), bool)  # in that arc, its ambiguity is no integer
        self.code_biases: CodeBiases | None = None
        # Fading sums of each carrier's and each code's w, and their variances.
        self._drift = np.zeros((2, 2, len(SATELLITE_OF)))
        self._used_s = np.full(len(SATELLITE_OF), -np.inf)
        self._started_s, self._least_bias_m2 = np.nan, np.inf
        self._least_growth = 1.0
        self.noise_ratio = self._measured_ratio = 1.0  # the carriers' variance over the model's: in use, and to come

    @property
    def growth(self) -> Floats:
        """By how much the innovations show each filter's covariance to be too small; at least 1."""
        return np.maximum(self.bank.misfit[:, 0] / np.maximum(self.bank.misfit[:, 1], 1), self._least_growth)

    @property
    def budget(self) -> RiskBudget:
        priors = self.bank.left_out * SATELLITE_PRIORS
        usual = max(priors[:, SATELLITE_PRIORS == SATELLITE_FAULT_PRIOR].sum(1).max(), SATELLITE_FAULT_PRIOR)
        return replace(self._settings.budget, prior=float(usual), higher_priors=tuple(priors.sum(1).tolist()))

    @property
    def dfree_contradicted(self) -> bool:
        return self.time_s < self._dfree_contradicted_s + _CALM_S

    def dfree_prior(self, epoch: Differences) -> Prior | None:
        if self.dfree_contradicted or not self._settings.may_use(Mode.DFREE):
            return None
        return ionosphere.dfree_prior(self.bank, ionosphere.dfree_share(self.bank, epoch))

    def update(self, epoch: Differences, faded: Bools) -> Differences | None:
        """Take in one epoch, and return the part of it that the filters now rest on.

        `faded` are the satellites without which the position would have been the same.
        """
        time_s = float(epoch.time_s[0])
        epoch = _only(epoch, self.held_until_s[SATELLITE_OF[epoch.signals]] <= time_s)
        self.spared = spared(epoch, np.isfinite(self.arc_s).reshape(-1, SLOTS).any(0))
        epoch = _only(epoch, ~self.spared[SATELLITE_OF[epoch.signals]])
        if not len(epoch.signals):
            return None
        # Without arcs that carry the position on, it rests on the codes alone, and their past biases are no guide.
        if len(set(SATELLITE_OF[epoch.signals[epoch.arc_s[0] == self.arc_s[epoch.signals]]].tolist())) < _FEWEST_ARCS:
            self._restart()
        interval_s = min(time_s - self.time_s, 1e6)
        if not self._settings.exact_ranges:
            self.noise_ratio = min(max(self._measured_ratio, errors.LEAST_NOISE_RATIO), 1.0)
        epoch = epoch.with_noise(self.noise_ratio)
        self._predict(epoch, interval_s, faded)
        for satellite in np.intersect1d(np.flatnonzero(self.excluded), SATELLITE_OF[epoch.signals]).tolist():
            self._report(satellite, None)
        self._begin_arcs(epoch, epoch.arc_s[0] != self.arc_s[epoch.signals])
        systems = np.unique(systems_of(SATELLITE_OF[epoch.signals]))
        if len(systems) > 1 and not ESTABLISHED[systems].all():
            for system in np.setdiff1d(systems, self.bank.without_systems).tolist():
                self.bank.add_filter_without(system, AMBIGUITY)

        fading = np.exp(-interval_s / _FADING_S)
        measurements = self._measurements(epoch)
        rows, sigmas, redundancy = self._without_outliers(epoch, measurements)
        if rows is None:
            self._restart()
            return None
        self._measure_noise(sigmas[0], redundancy[0], interval_s)
        sigmas[1] *= rows[1]  # A code that is skipped does no harm.
        if (faulty := self._watch_drift(epoch.signals, sigmas, fading)) is not None:
            # A second exclusion breaks the single-fault assumption, or shows that the first was wrong.
            if np.sum(self._faulty_until_s > time_s) > 1:
                self._restart()
                return None
            rows &= SATELLITE_OF[epoch.signals] != faulty
        if not rows[0].any():
            return None
        self.bank.correct(measurements.take(rows.ravel()), fading)
        if self._check_ionosphere(epoch):
            self.bank.correct(self._measurements(epoch).take(rows.ravel()), fading)
        epoch = _only(epoch, rows[0])
        self.code_biases = code_biases(self.bank, self._line_of_sight)
        self._fix(epoch)
        return epoch

    def _predict(self, epoch: Differences, interval_s: float, faded: Bools) -> None:
        self.time_s = self._used_s[epoch.signals] = float(epoch.time_s[0])
        signals = np.flatnonzero(self._used_s > self.time_s - _STATES_KEPT_S)
        gone = faded & (self._used_s.reshape(-1, SLOTS).max(0) < self.time_s - _FILTER_KEPT_S)
        satellites = SATELLITE_OF[epoch.signals]
        self._line_of_sight[satellites], self.added_m2[epoch.signals] = epoch.line_of_sight[0], epoch.added_m2[0]
        self.bank.regroup(*regrouped(self.bank.left_out, np.unique(satellites), self._line_of_sight, gone))
        self.arc_s[self._used_s < self.time_s] = np.nan
        before_m, self._baseline_m = self._baseline_m, epoch.baseline_m[0]
        travelled_m = float(length(self._baseline_m - before_m))
        elapsed = errors.Elapsed(interval_s, travelled_m, errors.turn_cosine(before_m, self._baseline_m))
        self.bank.predict(errors.state_blocks(epoch, signals, np.unique(SATELLITE_OF[signals]), elapsed))
        self._allow_for_obstacles(float(np.median(errors.site_bias_m2(epoch))))
        if not self.bounded and self.time_s > self._bound_contradicted_s + _CALM_S:
            self.bounded = True
            for name in errors.GRADIENTS:
                self.bank.reset(name, self.bank.keys[name])

    def _allow_for_obstacles(self, bias_m2: float) -> None:
        """Obstacles that the codes' noise shows only now may have biased the first codes too, which were trusted."""
        if self.time_s < self._started_s + errors.OBSTACLES_FOUND_S and bias_m2 > _GROWN * self._least_bias_m2:
            self.bank.forget_all_but(AMBIGUITY, held_variance_m2())
            self._started_s = np.nan
        if np.isnan(self._started_s):
            self._started_s, self._least_bias_m2 = self.time_s, np.inf
        self._least_bias_m2 = min(self._least_bias_m2, bias_m2)

    def _begin_arcs(self, epoch: Differences, new: Bools) -> None:
        """An ambiguity's first guess comes from the code, on the carrier's clock as the older arcs have it."""
        if not new.any():
            return
        signals, apart_m = epoch.signals, epoch.carrier_m[0, :, 0] - epoch.code_m[0, :, 0]
        held_m = self.bank.mean[0, self.bank.index(AMBIGUITY, signals), 0]
        clock_m = filled(group_medians(np.where(new, np.nan, apart_m - held_m), signals))
        self.bank.reset(AMBIGUITY, signals[new], (apart_m - clock_m)[new])
        self.arc_s[signals[new]], self._biased[signals[new]], self.fixer.complete = epoch.arc_s[0, new], False, False

    def _measurements(self, epoch: Differences) -> Measurements:
        """The epoch's carriers, and then its codes."""
        bank, signals = self.bank, epoch.signals
        design = np.concatenate([bank.design(one) for one in errors.design_columns(epoch, bank.keys, self.bounded)])
        values_m = np.array([epoch.carrier_m[0], epoch.code_m[0]])
        # The clocks are eliminated exactly. Taking most of them off here only keeps the numbers small.
        values_m[..., 0] -= group_medians(values_m[..., 0] - (design @ bank.mean[0, :, 0]).reshape(2, -1), signals)
        free_design = np.c_[np.tile(-epoch.line_of_sight[0], (2, 1)), np.kron(np.eye(2), clock_design(signals))]
        return Measurements(
            values_m=values_m.reshape(len(design), -1),
            satellites=np.tile(SATELLITE_OF[signals], 2),
            white_m2=errors.white_covariance_m2(epoch),
            design=design,
            free_design=free_design,
        )

    def _without_outliers(self, epoch: Differences, measurements: Measurements) -> tuple[Bools | None, Floats, Floats]:
        """An outlying carrier begins new arcs for its satellite, and an outlying code is skipped.

        Returns which carriers and codes to use, and their w: an outlier's as it was found, and the others' without it.
        Last come their redundancy numbers.
        """
        satellites = SATELLITE_OF[epoch.signals]
        rows, found = np.ones((2, len(satellites)), bool), np.zeros((2, len(satellites)))
        while rows.any() and len(set(satellites[found[0] != 0])) <= _MOST_OUTLIERS:
            sigmas, redundancy = np.zeros((2, *rows.shape))
            sigmas[rows], redundancy[rows] = self.bank.standardised_innovations(measurements.take(rows.ravel()))
            is_code, worst = np.unravel_index(np.abs(sigmas).argmax(), rows.shape)
            if abs(sigmas[is_code, worst]) <= FAULT_SIGMAS:
                return rows, np.where(found != 0, found, sigmas), redundancy
            if is_code:
                rows[1, worst] = False
                # The test tells one faulty satellite from the rest, but among several it may pick the wrong ones.
                rows[1] &= len(set(satellites[~rows[1]])) == 1
            elif found[0, worst]:  # its code is so far off that it gives no first guess
                rows[:, worst], self.arc_s[epoch.signals[worst]] = False, np.nan
            else:
                self._begin_arcs(epoch, satellites == satellites[worst])
            found[is_code, worst] = sigmas[is_code, worst]
        return None, found, found

    def _measure_noise(self, sigmas: Floats, redundancy: Floats, interval_s: float) -> None:
        """A running mean of the carriers' w squared, over a correlation time of their multipath.

        Each counts by its redundancy number, since an innovation that the ionosphere could explain says nothing of
        noise. Less evidence than one whole redundant carrier counts for less.
        """
        gain = min(interval_s, _LONGEST_SAMPLE_S) / errors.CARRIER_MULTIPATH_S * min(redundancy.sum(), 1.0)
        sample = self.noise_ratio * (redundancy @ np.minimum(sigmas**2, FAULT_SIGMAS**2)) / max(redundancy.sum(), 1e-9)
        self._measured_ratio += float(gain * (errors.UNSEEN_NOISE_FACTOR * sample - self._measured_ratio))

    def _watch_drift(self, signals: Ints, sigmas: Floats, fading: float) -> int | None:
        """Innovations are white, so a growing sum of one measurement's is a creep. Returns who was excluded."""
        total, variance = self._drift
        total *= fading
        variance *= fading**2
        total[:, signals] += np.clip(sigmas, -_CLIPPED_SIGMAS, _CLIPPED_SIGMAS)
        variance[:, signals] += sigmas != 0
        by_kind = (np.abs(total) / np.sqrt(np.maximum(variance, 1))).reshape(2, -1, SLOTS).max(1)
        drift = by_kind.max(0) * self.bank.left_out.any(0)
        # Three satellites that drift are more than any one fault: the error model is too tight, for a while yet.
        widespread = np.sort(drift)[-3] ** 2 / _USUAL_THIRD_DRIFT2
        self._least_growth = max(widespread, 1 + (self._least_growth - 1) * np.sqrt(fading))
        if (worst := float(drift.max())) <= FAULT_SIGMAS:
            return None
        faulty = int(drift.argmax())
        self.bank.exclude(faulty, drift > _SUSPECT_SHARE * worst)
        self._drift[:], self._faulty_until_s[faulty] = 0, self.time_s + _ONE_FAULT_S[by_kind[:, faulty].argmax()]
        self.arc_s[faulty == SATELLITE_OF], self.fixer.complete = np.nan, False
        self.held_until_s[faulty] = self.time_s + CLEAN_WAIT_TAUS * self._settings.smoothing_s
        self._report(faulty, worst)
        return faulty

    def _report(self, satellite: int, sigmas: float | None) -> None:
        """An exclusion with its statistic, or a readmission."""
        self.excluded[satellite] = sigmas is not None
        action = Action.READMITTED if sigmas is None else Action.EXCLUDED
        event = Event(self.time_s, action, Reason.RANGE_DRIFT, satellite, None, sigmas, FAULT_SIGMAS, "sigmas")
        self._events.append(replace(event, detail=Mode.IFREE))

    def take_events(self, time_s: float) -> list[Event]:
        """Those since the last call, dated by the first epoch that they affect."""
        events, self._events = self._events, []
        return [replace(event, time_s=time_s) for event in events]

    def _check_ionosphere(self, epoch: Differences) -> bool:
        """Whether IFree's bound has just been dropped. Only the integers outlast that; the epoch is used again."""
        growth, unit_m = float(self.growth[0]), float(errors.iono_sigma_m(epoch.distance_m[0], self.bounded))
        share = (errors.iono_sigma_m(epoch.distance_m[0]) / unit_m) ** 2
        if ionosphere.contradicts(self.bank, share * ionosphere.dfree_share(self.bank, epoch), growth, unit_m):
            self._dfree_contradicted_s = self.time_s
        if not ionosphere.contradicts(self.bank, share, growth, unit_m):
            return False
        self._bound_contradicted_s = self._dfree_contradicted_s = self.time_s
        dropped, self.bounded = self.bounded, False
        if dropped:
            self.bank.forget_all_but(AMBIGUITY, held_variance_m2())
            self._drift[:] = 0
        return dropped

    def _fix(self, epoch: Differences) -> None:
        bank, signals = self.bank, epoch.signals[epoch.integer[0] & ~self._biased[epoch.signals]]
        if self.fixer.complete or not len(signals):
            return
        # Residuals that DFree's assumption fails may fit IFree's, so the attempt after a rejection goes without it.
        prior = None if epoch.iono_alarm[0] or self.fixer.rejected else self.dfree_prior(epoch)
        design = bank.design({AMBIGUITY: 1.0 * (signals[:, None] == bank.keys[AMBIGUITY])})
        ambiguity = bank.tightened(bank.estimate(design), prior) if prior else bank.estimate(design)
        if self.code_biases:  # The float ambiguities may be off by as much as the largest of them would make them.
            shifts_m = self.code_biases.response(ambiguity) * (
                np.abs(self.code_biases.bias_m) + self.code_biases.sigma_m
            )
            shift_m = shifts_m[:, shifts_m.std(0).argmax()]
            ambiguity = replace(ambiguity, covariance=ambiguity.covariance + np.outer(shift_m, shift_m))
        self.fixer.attempt(bank, signals, ambiguity, self.growth, self.budget)
        self._biased |= self.fixer.biased[SATELLITE_OF]
        if self.code_biases:  # The fix has changed the evidence.
            self.code_biases = code_biases(bank, self._line_of_sight)


def _only(epoch: Differences, kept: Bools) -> Differences:
    return epoch if kept.all() else epoch.take(slice(None), np.flatnonzero(kept))
