"""From samples to a curve that bounds them (Suzuki section 3.2): bins, a polynomial, and an inflation factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtri, ndtri

from gbas_analysis.calibration.maths.tally import DEGREES, MASK_DEG, SIZES, SeriesStatistics
from gbas_core.arrays import Bools, Floats
from gbas_core.curves import Curve, PiecewiseLinear
from gbas_core.error_model import SMOOTHING_S

# Suzuki's bins, with the edge at 77.5 moved to a whole degree.
EDGES_DEG = np.array([*range(MASK_DEG, 71, 5), 78, 90])
CENTRES_DEG = (EDGES_DEG[:-1] + EDGES_DEG[1:]) / 2
# Wild samples gather at the horizon. With a factor of their own they do not inflate the whole sky.
ZONES_DEG = ((MASK_DEG, 15), (15, DEGREES))

MIN_INDEPENDENT_SAMPLES = 30  # a sigma from these is good to about 13%
# However white the noise looks, a satellite needs time to move on to other reflections.
MIN_SPACING_S = 2 * SMOOTHING_S
_CONFIDENCE = 0.95

_DEGREE_CENTRES_RAD = np.radians(np.arange(DEGREES) + 0.5)
_POLYNOMIAL_DEGREE = 4
# The bound starts at one sigma. Nearer zero the ratio of two quantiles is mostly chance, and no risk lies there.
_CORE_PROBABILITY = 0.3173
_RATIOS = np.exp(np.arange(-3.0, 12.0, 0.005))


@dataclass(frozen=True, slots=True)
class Tail:
    sizes: Floats  # in sigmas
    beyond: Floats  # the share of the samples that are at least so large

    @property
    def inflation(self) -> float:
        """The smallest sigma of a zero-mean Gaussian whose two tails hold at least as much as the samples' do."""
        counted = self.beyond < _CORE_PROBABILITY
        return float(np.max(self.sizes[counted] / -ndtri(self.beyond[counted] / 2), initial=0.0))


def normalised_tail(
    records: Sequence[SeriesStatistics], sigma: Curve, zone_deg: tuple[int, int] = (MASK_DEG, DEGREES)
) -> Tail:
    """The samples over a curve. The curve bounds them if the tail's inflation is at most 1."""
    zone = slice(*zone_deg)
    by_size = np.sum([record.tally.counts[zone] for record in records], 0)
    rows, columns = np.nonzero(by_size)
    steps = np.searchsorted(_RATIOS[:-1], SIZES[columns] / sigma(_DEGREE_CENTRES_RAD[zone])[rows])
    counts = np.bincount(steps, by_size[rows, columns], len(_RATIOS))
    # Half of a step's own samples count as beyond it, which makes the largest sample's share 1 / 2N.
    beyond = (counts[::-1].cumsum()[::-1] - counts / 2) / max(counts.sum(), 1)
    return Tail(_RATIOS[counts > 0], beyond[counts > 0])


@dataclass(frozen=True, slots=True)
class Spread:
    """One quantity's size by elevation. Arrays are over the bins; a sigma without samples is NaN."""

    samples: Floats
    independent_samples: Floats
    sigma: Floats
    overall_sigma: float  # of all samples, those at an unknown elevation too
    fitted: Curve | None  # None without samples at a known elevation
    tail: Tail | None  # of all samples over the fitted curve, as Suzuki takes it
    inflation: Floats  # for each bin, the largest that any one record needs in the bin's zone

    @property
    def thin(self) -> Bools:
        return self.independent_samples < MIN_INDEPENDENT_SAMPLES

    def curve(self) -> Floats:
        """(bins, 2): the fitted sigma at each bin's lower and upper edge, raised where the bin stands above it."""
        if self.fitted is None:
            return np.full((len(CENTRES_DEG), 2), np.nan)
        excess = np.maximum(self.sigma / self.fitted(np.radians(CENTRES_DEG)), 1)
        return at_edges(self.fitted) * excess[:, None]

    def bound(self) -> Floats:
        """(bins, 2): `curve`, inflated to bound the tails, and widened by the doubt that few samples leave."""
        count = np.maximum(self.independent_samples, MIN_INDEPENDENT_SAMPLES)
        return self.curve() * (self.inflation * np.sqrt(count / chdtri(count, _CONFIDENCE)))[:, None]


def at_edges(curve: Curve) -> Floats:
    """(bins, 2): the values at each bin's lower and upper edge."""
    return curve(np.radians(np.stack((EDGES_DEG[:-1], EDGES_DEG[1:]), -1)))


def _by_bin(by_row: Floats) -> Floats:
    return np.add.reduceat(by_row[:DEGREES], EDGES_DEG[:-1])


def measure_spread(records: Sequence[SeriesStatistics], repeats: float = 1.0) -> Spread:
    """Pool records, such as two constellations'. `repeats` is how many recordings cover the same time."""
    samples, squares, freedom, independent = np.zeros((4, DEGREES + 1))
    for record in records:
        tally, interval_s, spacing_s = (
            record.tally, record.autocorrelation.interval_s, record.autocorrelation.spacing_s(),
        )  # fmt: skip
        own = tally.samples
        samples += own
        squares += tally.squares
        # Levelling takes the variance of its own mean out of an arc, and more from a short one. Put that back.
        freedom += np.maximum(own - tally.levelled * spacing_s / interval_s, own / 2)
        independent += np.minimum(own / spacing_s, tally.paced / MIN_SPACING_S) * interval_s / repeats
    with np.errstate(invalid="ignore"):
        sigma = np.sqrt(_by_bin(squares) / _by_bin(freedom))
    fitted, tail, inflation = fit_polynomial(sigma, _by_bin(independent)), None, np.ones(len(sigma))
    if fitted is not None:
        tail = normalised_tail(records, fitted)
        for low, high in ZONES_DEG:
            needed = max(normalised_tail([record], fitted, (low, high)).inflation for record in records)
            inflation[(low < CENTRES_DEG) & (high > CENTRES_DEG)] = max(needed, 1.0)
    overall = float(np.sqrt(squares.sum() / freedom.sum()))
    return Spread(_by_bin(samples), _by_bin(independent), sigma, overall, fitted, tail, inflation)


def fit_polynomial(sigma: Floats, independent_samples: Floats) -> Curve | None:
    """Least squares on relative errors. The curve is held level outside the bins that have data."""
    known = sigma > 0
    if not known.any():
        return None
    degree = min(_POLYNOMIAL_DEGREE, int(known.sum()) // 3)
    weight = np.sqrt(independent_samples[known]) / sigma[known]
    polynomial = Polynomial.fit(CENTRES_DEG[known], sigma[known], degree, domain=(0, 90), w=weight)
    elevation_deg = np.arange(EDGES_DEG[:-1][known][0], EDGES_DEG[1:][known][-1] + 1.0)
    return PiecewiseLinear(tuple(elevation_deg), tuple(np.maximum(polynomial(elevation_deg), sigma[known].min())))


def bounding_table(measured: Floats, thin: Bools, default: Curve) -> PiecewiseLinear:
    """A curve from 0 to 90 degrees that is nowhere under `measured`, (bins, 2), nor under the default in a thin bin."""
    cautious = at_edges(default)
    wanted = np.where(thin[:, None] | np.isnan(measured), np.fmax(measured, cautious), measured)
    values = np.fmax(np.append(wanted[:, 0], np.nan), np.append(np.nan, wanted[:, 1]))
    at_horizon = default(np.zeros(1))[0] * max(values[0] / cautious[0, 0], 1)
    rounded_up = np.ceil(np.round(np.append(at_horizon, values) * 1e4, 6)).clip(1) / 1e4
    return PiecewiseLinear((0.0, *map(float, EDGES_DEG)), tuple(rounded_up.tolist()))
