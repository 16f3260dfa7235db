"""A bank of Kalman filters for multiple-hypothesis solution separation.

Filter 0, the all-in-view filter, uses every satellite. Each sub-filter has never used some satellites, so no fault of
theirs has reached it. The bank knows only the layout of the states, which its caller describes as named blocks.

The measurement model is `y = H s + G u + v`. The states `s` are the measurements' time-correlated errors, and `v` is
white noise. The unknowns `u`, the position and the receiver's clocks, take new and arbitrary values at every epoch.
They have no state and are eliminated exactly, so nothing is assumed about how the vehicle moves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, diagonal, transposed
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.signals import SLOTS, systems_of

# The first column of a measurement or a state is its value. The others are each reference receiver's part in it.
COLUMNS = 1 + MAX_RECEIVERS
_SINGULAR = 1e-12  # an eigenvalue of the normal matrix, over the largest, below which an unknown is not observed


@dataclass(frozen=True, slots=True)
class Block:
    """K independent first-order Gauss-Markov states of one kind, as they are at one update."""

    keys: Ints  # (K,) increasing: the signal, satellite or axis to which each state belongs
    variance: Floats  # (K,) with nothing measured; NaN keeps the one that a state had
    correlation: Floats | float  # with its value at the update before; 1 for a constant


@dataclass(frozen=True, slots=True)
class Measurements:
    values_m: Floats  # (M, COLUMNS) y
    satellites: Ints  # (M,)
    white_m2: Floats  # (M, M) the covariance of v
    design: Floats  # (M, states) H
    free_design: Floats  # (M, unknowns) G

    def take(self, rows: Bools) -> "Measurements":
        if rows.all():
            return self
        white_m2 = self.white_m2[np.ix_(rows, rows)]
        return Measurements(
            self.values_m[rows], self.satellites[rows], white_m2, self.design[rows], self.free_design[rows]
        )


@dataclass(frozen=True, slots=True)
class Prior:
    """Pseudo-measurements which say that some states are zero."""

    states: Ints
    variance: Floats


@dataclass(frozen=True, slots=True)
class Estimate:
    """Of K linear combinations of the states."""

    mean: Floats  # (filters, K, COLUMNS)
    covariance: Floats  # (filters, K, K)
    with_states: Floats  # (filters, K, states) their covariance with the states, before any tightening


class FilterBank:
    """The leading axis of each array counts the filters. Filter 1 + i has never used the satellites of `left_out[i]`.
    After those come the filters that have never used a whole constellation, one for each of `without_systems`.

    The filters are linear, so a column of `mean` that is fed with one reference receiver's B-values holds what that
    receiver has added to the estimate.
    """

    def __init__(self) -> None:
        self.left_out: Bools = np.zeros((0, SLOTS), bool)
        self.without_systems: Ints = np.zeros(0, np.intp)
        self._used_systems: set[int] = set()
        self.mean = np.zeros((1, 0, COLUMNS))
        self.covariance = np.zeros((1, 0, 0))
        self.misfit = np.zeros((1, 2))  # fading sums of the innovations' chi-square, and of its degrees of freedom
        self.keys: dict[str, Ints] = {}
        self.states: dict[str, slice] = {}  # where each block lies in the state vector
        self.prior_variance = np.zeros(0)

    def regroup(self, sources: Ints, left_out: Bools) -> None:
        """Each sub-filter goes on from one of the present filters, and from now on leaves out these satellites."""
        self._keep([0, *sources.tolist(), *range(1 + len(self.left_out), len(self.mean))])
        self.left_out = left_out

    def add_filter_without(self, system: int, guessed: str) -> None:
        """A copy of the all-in-view filter, if that has never used the constellation.

        Otherwise it starts from the prior, and takes only the first guesses of one block's states from that filter.
        """
        self._keep([*range(len(self.mean)), 0])
        self.without_systems = np.append(self.without_systems, system)
        if system in self._used_systems:
            self.mean[-1], self.covariance[-1], self.misfit[-1] = 0, np.diag(self.prior_variance), 0
            self.mean[-1, self.states[guessed], 0] = self.mean[0, self.states[guessed], 0]

    def _keep(self, filters: list[int]) -> None:
        if filters != list(range(len(self.mean))):
            self.mean, self.covariance, self.misfit = self.mean[filters], self.covariance[filters], self.misfit[filters]

    def predict(self, blocks: Mapping[str, Block]) -> None:
        """The time update. States whose keys are new are added, and those whose keys are missing are marginalised.

        An error whose variance grows gains an independent part at once, and one whose variance shrinks loses such a
        part. Scaling it instead would let the filter estimate the error from the change of its own sigma.
        """
        self._arrange({name: block.keys for name, block in blocks.items()})
        before = self.prior_variance
        variance = np.concatenate([block.variance for block in blocks.values()])
        variance = np.where(np.isnan(variance), before, variance)
        transition = np.concatenate([block.correlation * np.ones(len(block.keys)) for block in blocks.values()])
        np.divide(transition * variance, before, out=transition, where=variance < before)
        self.mean *= transition[:, None]
        self.covariance *= np.outer(transition, transition)
        diagonal(self.covariance)[:] += variance - transition**2 * before
        self.prior_variance = variance

    def _arrange(self, keys: dict[str, Ints]) -> None:
        if keys.keys() == self.keys.keys() and all(np.array_equal(keys[name], self.keys[name]) for name in keys):
            return
        sources, states, start = [], {}, 0
        for name, wanted in keys.items():
            found = _positions(self.keys.get(name, wanted[:0]), wanted)
            sources.append(np.where(found < 0, -1, found + self.states.get(name, slice(0, 0)).start))
            states[name] = slice(start, start := start + len(wanted))
        source = np.concatenate(sources)  # -1 takes the zeros that are padded on
        self.mean = np.pad(self.mean, ((0, 0), (0, 1), (0, 0))).take(source, 1)
        self.covariance = np.pad(self.covariance, ((0, 0), (0, 1), (0, 1))).take(source, 1).take(source, 2)
        self.prior_variance = np.append(self.prior_variance, 0.0)[source]
        self.keys, self.states = keys, states

    def design(self, columns: Mapping[str, Floats]) -> Floats:
        """The design matrix H, from each block's own (M, K) columns. A block that is not named has no part in it."""
        design = np.zeros((len(next(iter(columns.values()))), self.mean.shape[1]))
        for name, values in columns.items():
            design[:, self.states[name]] = values
        return design

    def index(self, name: str, keys: Ints) -> Ints:
        """Where these states of a block lie in the state vector."""
        return self.states[name].start + np.searchsorted(self.keys[name], keys)

    def estimate(self, design: Floats, filters: slice = slice(None)) -> Estimate:
        """Of `design` times the states."""
        count = 1 + np.flatnonzero(design.any(0)).max(initial=0)  # the states beyond have no part in it
        projected = design[:, :count] @ self.covariance[filters, :count]
        return Estimate(design @ self.mean[filters], projected[..., :count] @ design[:, :count].T, projected)

    def tightened(self, estimate: Estimate, prior: Prior) -> Estimate:
        """With pseudo-measurements that act on this estimate alone. The filters do not learn of them."""
        states, cross = prior.states, estimate.with_states[..., prior.states]
        gain = cross @ np.linalg.inv(self.covariance[:, states[:, None], states] + np.diag(prior.variance))
        mean, covariance = estimate.mean - gain @ self.mean[:, states], estimate.covariance - gain @ transposed(cross)
        return replace(estimate, mean=mean, covariance=covariance)

    def reset(self, name: str, keys: Ints, values: Floats | float = 0.0) -> None:
        """Forget all that is known of some of a block's states, and centre their priors on `values`."""
        states = self.index(name, keys)
        self.covariance[:, states] = self.covariance[:, :, states] = 0
        self.covariance[:, states, states] = self.prior_variance[states]
        self.mean[:, states] = 0
        self.mean[:, states, 0] = values

    def forget_all_but(self, name: str, least_variance: float) -> None:
        """Return to the prior, except for the combinations of one block's states that are known to this variance."""
        states = self.states[name]
        values, vectors = np.linalg.eigh(self.covariance[:, states, states])
        values = np.where(values < least_variance, np.abs(values), self.prior_variance[states].max())
        kept = self.mean[:, states].copy()
        self.mean[:], self.covariance[:], self.misfit[:] = 0, np.diag(self.prior_variance), 0
        self.mean[:, states], self.covariance[:, states, states] = kept, vectors * values[:, None] @ transposed(vectors)

    def standardised_innovations(self, measurements: Measurements) -> tuple[Floats, Floats]:
        """(M,): Baarda's w of the all-in-view filter, which tests each measurement against the others and the past.

        Also the redundancy numbers: how much of a measurement's own white noise its test can see, from 0 to 1.
        """
        design = measurements.design
        covariance_m2 = design @ self.covariance[:1] @ design.T + measurements.white_m2
        (weight,), _ = eliminated_weight(covariance_m2, measurements.free_design, np.ones((1, len(design)), bool))
        innovation_m = measurements.values_m[:, 0] - design @ self.mean[0, :, 0]
        # A measurement that nothing else checks has no weight left, and no statistic.
        redundancy = np.diag(weight) * np.diag(measurements.white_m2)
        checked = redundancy > _SINGULAR
        return checked * (weight @ innovation_m) / np.sqrt(np.where(checked, np.diag(weight), 1)), redundancy

    def correct(self, measurements: Measurements, fading: float) -> None:
        """The measurement update. `fading` is the weight that earlier innovations keep in `misfit`."""
        self._used_systems.update(systems_of(measurements.satellites).tolist())
        design = measurements.design
        projected = design @ self.covariance  # H P
        innovation_m2 = projected @ design.T + measurements.white_m2
        weight, freedom = eliminated_weight(innovation_m2, measurements.free_design, self.uses(measurements.satellites))
        innovation_m = measurements.values_m - design @ self.mean
        self._apply(transposed(projected) @ weight, projected, innovation_m2, innovation_m)
        chi_square = np.einsum("hm,hm->h", innovation_m[..., 0], (weight @ innovation_m[..., :1])[..., 0])
        self.misfit = fading * self.misfit + np.stack((chi_square, freedom), 1)

    def constrain(self, name: str, keys: Ints, rows: Floats, values: Floats, variance: float) -> None:
        """Hold each filter's own (filters, K, keys) combinations of a block's states at `values`."""
        states = self.index(name, keys)
        rows, values = rows[:, wanted := rows.any((0, 2))], values[:, wanted]  # a row of zeros does nothing
        projected = rows @ self.covariance[:, states]
        innovation_m2 = projected[..., states] @ transposed(rows) + variance * np.eye(rows.shape[1])
        innovation = -rows @ self.mean[:, states]
        innovation[..., 0] += values
        gain = np.asarray(np.linalg.solve(innovation_m2, projected), float)
        self._apply(transposed(gain), projected, innovation_m2, innovation)

    def _apply(self, gain: Floats, projected: Floats, innovation_m2: Floats, innovation: Floats) -> None:
        """The covariance follows Joseph's form, multiplied out: P - K H P - (K H P)' + K S K'.

        That is right for any Kalman gain K, so the gain's rounding errors reach it only in their squares.
        """
        self.mean += gain @ innovation
        for index, covariance in enumerate(self.covariance):  # one filter's matrices fit the processor's cache
            half = gain[index] @ (0.5 * innovation_m2[index] @ gain[index].T - projected[index])
            covariance += half
            covariance += half.T

    def uses(self, satellites: Ints) -> Bools:
        """(filters, M): which filters may use a measurement of each of these satellites."""
        of_others = systems_of(satellites) != self.without_systems[:, None]
        return np.concatenate((np.ones((1, len(satellites)), bool), ~self.left_out[:, satellites], of_others))

    def exclude(self, faulty: int, suspects: Bools) -> None:
        """The sub-filter that never used the faulty satellite becomes the all-in-view filter.

        Every other sub-filter has used that satellite, and so starts again from the new all-in-view filter. It keeps
        its excess covariance, so that no exclusion makes a protection level smaller. The sub-filters of `suspects`,
        which could have been at fault instead, stay as they are. So do those without a constellation, which may be the
        faulty one whichever satellite was blamed.
        """
        clean = 1 + self.left_out[:, faulty].argmax()
        renewed = ~np.r_[False, self.left_out[:, suspects].any(1), np.ones(len(self.without_systems), bool)]
        renewed[clean] = False
        # A sub-filter may have fixed integers that the all-in-view filter has not. Only a true excess is kept.
        values, vectors = np.linalg.eigh(self.covariance[renewed] - self.covariance[0])
        excess = (vectors * np.maximum(values, 0)[:, None]) @ transposed(vectors)
        self.covariance[renewed] = self.covariance[clean] + 0.5 * (excess + transposed(excess))
        self.mean[renewed], self.misfit[renewed] = self.mean[clean], self.misfit[clean]


def eliminated_weight(covariance: Floats, free_design: Floats, used: Bools) -> tuple[Floats, Ints]:
    """The weight matrix with the free unknowns eliminated, W - W G (G' W G)+ G' W, and the degrees of freedom.

    W inverts the (filters, M, M) covariance of the measurements that each filter has `used`, and is zero elsewhere.
    """
    both = used[:, :, None] & used[:, None]
    weight = both * np.linalg.inv(np.where(both, covariance, np.eye(used.shape[1])))
    weighted = weight @ free_design
    values, vectors = np.linalg.eigh(free_design.T @ weighted)
    observed = values > _SINGULAR * values[:, -1:]
    whitened = weighted @ (vectors * (observed / np.sqrt(np.where(observed, values, 1)))[:, None])
    return weight - whitened @ transposed(whitened), used.sum(1) - observed.sum(1)


def _positions(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands among the increasing `keys`, or -1."""
    found = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[found] == wanted, found, -1)
