"""The steps in which the radio sends its numbers.

Values are rounded to the nearest step, and the variance of that, a twelfth of the step's square, is added to the
sigma that covers them. Sigmas are then rounded up.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, filled
from protocol.messages import MalformedError

COARSEST = 4
_LARGEST = 1e5  # metres, or metres a second
_LEAST_SIGMA_M = 2.0**-10


@dataclass(frozen=True, slots=True)
class SigmaScale:
    """Sigmas go as logarithms."""

    octaves: float  # of one step

    def code(self, variance_m2: Floats) -> Ints:
        octaves = 0.5 * np.log2(np.maximum(variance_m2 / _LEAST_SIGMA_M**2, 1))
        return np.ceil(octaves / self.octaves).astype(np.intp)

    def sigma_m(self, code: Ints) -> Floats:
        octaves = code * self.octaves
        if ((octaves < 0) | (octaves > 29)).any():
            raise MalformedError("a sigma is out of range")
        return _LEAST_SIGMA_M * 2.0**octaves


@dataclass(frozen=True, slots=True)
class Resolution:
    prc_m: float
    rrc_m_s: float
    code_m: float
    b_sigmas: float  # a code's B-value, in units of its sigma
    sigmas: SigmaScale
    carrier_m: float  # also of its B-values
    carrier_rate_m_s: float
    carrier_sigmas: SigmaScale

    @classmethod
    def at(cls, coarseness: int) -> "Resolution":
        """Each degree doubles every step, and saves about a bit on every number. The carrier's stop at 1 mm."""
        code, carrier = 2**coarseness, 2 ** min(coarseness, 3)
        return cls(
            prc_m=1e-3 * code,
            rrc_m_s=1.25e-4 * code,
            code_m=4e-3 * code,
            b_sigmas=code / 32,
            sigmas=SigmaScale(code / 128),
            carrier_m=1.25e-4 * carrier,
            carrier_rate_m_s=3.125e-5 * carrier,
            carrier_sigmas=SigmaScale(carrier / 256),
        )

    def with_b_values_m2(self, variance_m2: Floats, receivers: int) -> Floats:
        """A B-value's step follows from the sigma that has to cover it."""
        return variance_m2 / (1 - (receivers > 1) * self.b_sigmas**2 / 12)


def rounded(values: Floats, step: Floats | float) -> Ints:
    return np.rint(filled(values) / step).astype(np.intp)


def in_range(*arrays: Floats) -> Bools:
    """For each satellite, whether all its numbers can be sent."""
    return np.asarray((np.abs(np.column_stack(arrays)) < _LARGEST).all(1))


def spread(values: Floats, rows: Bools) -> Floats:
    """As one epoch over all satellites."""
    result = np.full((1, len(rows), *values.shape[1:]), np.nan)
    result[0, rows] = values
    return result
