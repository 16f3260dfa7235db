"""One antenna's position from its own code and the broadcast orbits."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import to_enu_m
from gbas_core.observations import Observations
from gbas_core.standalone import standalone_fixes
from gbas_core.survey.thinning import spread

_MOST_EPOCHS = 720
# Orbit, clock and multipath errors stay correlated while the geometry lasts, so an hour is one independent sample.
_SAMPLE_S = 3600.0
# Sigmas of a pseudorange at the zenith. The random part averages out over hours. The bias does not: it holds the code
# biases that the broadcast clocks omit, the standard troposphere's error and, with one frequency, the whole ionosphere.
_RANDOM_M, _BIAS_M = 0.8, 0.4
_RANDOM_L1_M, _BIAS_L1_M = 2.0, 2.0
_OPEN_SKY_RESIDUAL_M = 0.6
_PARTS = 10


@dataclass(frozen=True, slots=True)
class PositionEstimate:
    position_ecef_m: Floats
    sigma_enu_m: Floats

    @property
    def horizontal_95_m(self) -> float:
        return 2 * float(np.hypot(*self.sigma_enu_m[:2]))

    @property
    def vertical_95_m(self) -> float:
        return 2 * float(self.sigma_enu_m[2])

    @property
    def accuracy_m(self) -> float:
        """A bound of 95% or better on the length of the error, so that it holds along any direction."""
        return 2 * float(np.linalg.norm(self.sigma_enu_m))


@dataclass(frozen=True, slots=True)
class CodePosition(PositionEstimate):
    span_s: float
    iono_free: bool
    wander_m: float  # how far the fixes of one tenth of the time lie from the whole, horizontally


def locate(observations: Observations, store: EphemerisStore) -> CodePosition | None:
    """The median of the standalone fixes, or None if no epoch has one."""
    observations = observations.take(spread(len(observations), _MOST_EPOCHS))
    fixes = standalone_fixes(observations, store)
    solved = fixes.satellites > 0
    if not solved.any():
        return None
    iono_free = bool(2 * fixes.iono_free.sum() >= solved.sum())
    used = solved & (fixes.iono_free == iono_free)
    positions_m, time_s = fixes.position_ecef_m[used], observations.time_s[used]
    position_m = np.median(positions_m, axis=0)
    offsets_m = to_enu_m(positions_m, position_m)
    parts_m = np.array([np.median(part, axis=0) for part in np.array_split(offsets_m, min(_PARTS, len(offsets_m)))])

    random_m, bias_m = (_RANDOM_M, _BIAS_M) if iono_free else (_RANDOM_L1_M, _BIAS_L1_M)
    dilution = np.median(fixes.dilution_enu[used], axis=0)
    samples = independent_samples(time_s, _SAMPLE_S)
    # Under trees or beside walls the residuals are larger, and part of the excess is a delay that never averages out.
    excess_m = max(0.0, float(np.median(fixes.zenith_sigma_m[used])) - _OPEN_SKY_RESIDUAL_M)
    scatter_m = np.maximum(random_m * dilution, parts_m.std(axis=0))
    sigma_m = np.hypot(scatter_m / np.sqrt(samples), (bias_m + excess_m) * dilution)
    wander_m = float(np.hypot(parts_m[:, 0], parts_m[:, 1]).max())
    return CodePosition(position_m, sigma_m, float(np.ptp(time_s)), iono_free, wander_m)


def independent_samples(time_s: Floats, sample_s: float) -> float:
    """How many correlation times the epochs span. A gap counts as one at most."""
    return max(1.0, float(np.minimum(np.diff(time_s), sample_s).sum()) / sample_s)
