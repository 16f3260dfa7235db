"""One band's code and carrier corrections as bits. Most columns are differences from the band before."""

import numpy as np

from gbas_core.arrays import Bools, Ints
from gbas_core.broadcast import MAX_CORRECTION_AGE_S, BandCorrections
from gbas_core.channels.band_noise import CARRIER_WHITE_SHARE
from protocol.messages import MalformedError
from protocol.radio.columns import BitReader, BitWriter
from protocol.radio.resolution import Resolution, in_range, rounded, spread

_ARC_STEP_S = 0.01
LONGEST_ARC_S = 600.0  # longer than any monitor holds a satellite. Older arcs all look alike, and cost no bits.
_ABSENT, _FLOAT, _INTEGER = range(3)


class BandCoder:
    """Writes or reads the bands of one epoch, in the same order. `code` predicts the first one's, in its steps."""

    def __init__(self, steps: Resolution, receivers: int, code: Ints) -> None:
        self._steps, self._receivers = steps, receivers
        self._state = np.zeros(len(code), np.intp)
        # Each satellite's last code, rate, arc, and three sigmas.
        self._last = np.zeros((6, len(code)), np.intp)
        self._last[0] = code

    def write(self, out: BitWriter, corrections: BandCorrections) -> None:
        steps, several = self._steps, self._receivers > 1
        code_m, carrier_m, rate_m_s, arc_s, integer, *others = (array[0] for array in corrections.arrays())
        arc_s = np.minimum(arc_s, LONGEST_ARC_S)
        sent = in_range(code_m, carrier_m, rate_m_s, arc_s, *others)
        state = np.where(sent, np.where(integer, _INTEGER, _FLOAT), _ABSENT)
        out.column(state - self._state)
        self._state = state

        code_sigma_m, obstructed_m, carrier_sigma_m, code_b_m, carrier_b_m = (array[sent] for array in others)
        code_sigma = steps.sigmas.code(steps.with_b_values_m2(code_sigma_m**2 + steps.code_m**2 / 12, self._receivers))
        rounding_m2 = ((1 + several) * steps.carrier_m**2 + (steps.carrier_rate_m_s * MAX_CORRECTION_AGE_S) ** 2) / 12
        columns = (
            rounded(code_m[sent], steps.code_m),
            rounded(rate_m_s[sent], steps.carrier_rate_m_s),
            np.floor(arc_s[sent] / _ARC_STEP_S + 1e-3).astype(np.intp),
            code_sigma,
            steps.sigmas.code(obstructed_m**2) + (obstructed_m > 0),
            # Rounding may be new at every epoch, so the white part of the carrier's variance must hold all of it.
            steps.carrier_sigmas.code(carrier_sigma_m**2 + rounding_m2 / CARRIER_WHITE_SHARE),
        )
        for last, values in zip(self._last, columns, strict=True):
            out.column(values - last[sent])
            last[sent] = values
        out.column(rounded(carrier_m[sent], steps.carrier_m))
        if several:
            out.column(rounded(code_b_m, steps.b_sigmas * steps.sigmas.sigma_m(code_sigma)[:, None]).ravel())
            out.column(rounded(carrier_b_m, steps.carrier_m).ravel())

    def read(self, source: BitReader) -> BandCorrections:
        steps = self._steps
        self._state = self._state + source.column(len(self._state))
        if ((self._state < _ABSENT) | (self._state > _INTEGER)).any():
            raise MalformedError("a signal's state is out of range")
        sent = self._state != _ABSENT
        for last in self._last:
            last[sent] += source.column(int(sent.sum()))
        code, rate, arc, code_sigma, obstructed, carrier_sigma = self._last[:, sent]
        carrier, code_b, carrier_b = (
            source.column(len(code)),
            self._b_values(source, sent),
            self._b_values(source, sent),
        )
        code_sigma_m = steps.sigmas.sigma_m(code_sigma)
        numbers = {
            "code_m": code * steps.code_m,
            "carrier_m": carrier * steps.carrier_m,
            "rate_m_s": rate * steps.carrier_rate_m_s,
            "arc_s": arc * _ARC_STEP_S,
            "code_sigma_m": code_sigma_m,
            "obstructed_sigma_m": steps.sigmas.sigma_m(obstructed - (obstructed > 0)) * (obstructed > 0),
            "carrier_sigma_m": steps.carrier_sigmas.sigma_m(carrier_sigma),
            "code_b_m": code_b * steps.b_sigmas * code_sigma_m[:, None],
            "carrier_b_m": carrier_b * steps.carrier_m,
        }
        columns = {name: spread(values, sent) for name, values in numbers.items()}
        return BandCorrections(**columns, integer=(self._state == _INTEGER)[None])

    def _b_values(self, source: BitReader, sent: Bools) -> Ints:
        shape = (int(sent.sum()), self._receivers)
        return source.column(shape[0] * shape[1]).reshape(shape) if self._receivers > 1 else np.zeros(shape, np.intp)
