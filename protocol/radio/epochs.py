"""One epoch's corrections as bits. It depends on no other epoch, so a lost frame costs only itself.

Values are rounded to the nearest step, and the variance of that, a twelfth of the step's square, is added to the
sigma that covers them. Sigmas are then rounded up. Most columns are sent as differences from a related one.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.broadcast import MAX_CORRECTION_AGE_S, MAX_RECEIVERS, Broadcast, CarrierCorrections, Corrections
from gbas_core.channels.iono_free import CARRIER_WHITE_SHARE
from gbas_core.reasons import Reason
from gbas_core.signals import SLOTS, Filter, System, systems_of
from protocol.messages import MalformedError
from protocol.radio.columns import BitReader, BitWriter

COARSEST = 4
# The places in these tables are on the air: add to the end of the reasons, and change nothing else.
# The mask and the columns of issues follow the table of constellations, so a new row there needs a new frame version.
_FILTERS = (Filter.SFCS, Filter.DFREE, Filter.IFREE_L2, Filter.IFREE_L5, Filter.IFREE_L2P)
_REASONS = (
    Reason.OK, Reason.NO_SECOND_FREQUENCY, Reason.BELOW_MASK, Reason.NOT_TRACKED, Reason.NO_CORRECTION,
    Reason.NO_EPHEMERIS, Reason.UNHEALTHY, Reason.EPHEMERIS_JUMP, Reason.NOT_SCREENED, Reason.WEAK_SIGNAL,
    Reason.IONO_RATE_GROUND, Reason.DIVERGENCE, Reason.CARRIER_STEP, Reason.CARRIER_ACCELERATION,
    Reason.CORRECTION_LIMIT, Reason.RATE_LIMIT, Reason.INCONSISTENT, Reason.NOISY_CHANNEL, Reason.CARRIER_DRIFT,
    Reason.CONSTELLATION_FAULT,
)  # fmt: skip
_CODES = np.full(256, _REASONS.index(Reason.NO_CORRECTION))
_CODES[list(_REASONS)] = range(len(_REASONS))

_LARGEST = 1e5  # metres, or metres a second
_LEAST_SIGMA_M = 2.0**-10
_ARC_STEP_S, _LONGEST_ARC_S = 0.01, 120.0  # longer than the carrier filter can go without corrections
_SIGMA_VIG_STEP = 1e-8
_UNSCREENED, _SCREENED_OUT, _SCREENED = range(3)


@dataclass(frozen=True, slots=True)
class Resolution:
    prc_m: float
    rrc_m_s: float
    code_m: float
    carrier_m: float
    carrier_b_m: float
    b_sigmas: float  # a code's B-value, in units of its sigma
    sigma_octaves: float

    @classmethod
    def at(cls, coarseness: int) -> "Resolution":
        """Each degree doubles every step, and saves about a bit on every number."""
        return cls(*(step * 2**coarseness for step in (1e-3, 1.25e-4, 4e-3, 1.25e-4, 2.5e-4, 1 / 32, 1 / 128)))

    def sigma_code(self, variance_m2: Floats) -> Ints:
        octaves = 0.5 * np.log2(np.maximum(variance_m2 / _LEAST_SIGMA_M**2, 1))
        return np.ceil(octaves / self.sigma_octaves).astype(np.intp)

    def sigma_m(self, code: Ints) -> Floats:
        octaves = code * self.sigma_octaves
        if ((octaves < 0) | (octaves > 29)).any():
            raise MalformedError("a sigma is out of range")
        return _LEAST_SIGMA_M * 2.0**octaves

    def with_b_values_m2(self, variance_m2: Floats, receivers: int) -> Floats:
        """A B-value's step follows from the sigma that has to cover it."""
        return variance_m2 / (1 - (receivers > 1) * self.b_sigmas**2 / 12)


def _rounded(values: Floats, step: Floats | float) -> Ints:
    return np.rint(filled(values) / step).astype(np.intp)


def _in_range(*arrays: Floats) -> Bools:
    return np.asarray((np.abs(np.column_stack(arrays)) < _LARGEST).all(1))


class _Before:
    """The numbers of the last filter that had each satellite, from which the next filter's differ little."""

    def __init__(self, satellites: int, receivers: int) -> None:
        self.reason, self.used, self.prc, self.rrc, self.sigma = np.zeros((5, satellites), np.intp)
        self.b = np.zeros((satellites, receivers), np.intp)

    def b_guess(self, name: Filter) -> Ints:
        """DFree smooths the same code as SFCS. IFree's has another band's noise in it."""
        return self.b if name == Filter.DFREE else 0 * self.b


def encode_epoch(broadcast: Broadcast, coarseness: int) -> bytes:
    """Of a broadcast with one epoch. Its time goes in the frame's header."""
    out, steps, satellites = BitWriter(), Resolution.at(coarseness), broadcast.satellites
    receivers = max((one.b_m.shape[-1] for one in broadcast.filters.values()), default=1)
    out.fixed(coarseness, 3)
    out.fixed(receivers - 1, 2)
    out.fixed(int(broadcast.receivers[0]), 3)
    sigma_vig = float(broadcast.sfcs_sigma_vig_m_per_m[0])
    if sigma_vig <= 1:
        out.count(_SCREENED + math.ceil(sigma_vig / _SIGMA_VIG_STEP))
    else:
        out.count(_SCREENED_OUT if sigma_vig > 1 else _UNSCREENED)
    out.fixed(sum(1 << SLOTS - 1 - slot for slot in satellites.tolist()), SLOTS)
    for system in System:
        out.column(broadcast.issue[0, systems_of(satellites) == system])
    out.column(broadcast.iono_alarm[0] + 2 * broadcast.coarse_monitor[0].astype(np.intp))
    before = _Before(len(satellites), receivers)
    for name in _FILTERS:
        out.fixed((name in broadcast.filters) * (1 + (name in broadcast.carriers)), 2)
        if name in broadcast.filters:
            usable = _write_smoothed(out, name, broadcast.filters[name], steps, before)
            if name in broadcast.carriers:
                _write_carriers(out, broadcast.carriers[name], broadcast.filters[name], usable, steps, before)
    return out.to_bytes()


def decode_epoch(data: bytes, time_s: float) -> Broadcast:
    source = BitReader(data)
    coarseness, receivers, in_use, screening = source.fixed(3), source.fixed(2) + 1, source.fixed(3), source.count()
    if coarseness > COARSEST or in_use > MAX_RECEIVERS:
        raise MalformedError("its resolution or its number of receivers is out of range")
    sigma_vig = (math.nan, math.inf, (screening - _SCREENED) * _SIGMA_VIG_STEP)[min(screening, _SCREENED)]
    satellites = np.flatnonzero([source.fixed(1) for _ in range(SLOTS)])
    issue = np.concatenate([source.column(int((systems_of(satellites) == system).sum())) for system in System])
    flags = source.column(len(satellites))[None]
    steps, before, filters, carriers = Resolution.at(coarseness), _Before(len(satellites), receivers), {}, {}
    for name in _FILTERS:
        if parts := source.fixed(2):
            filters[name] = _read_smoothed(source, name, steps, before)
        if parts > 1:
            carriers[name] = _read_carriers(source, filters[name], steps, before)
    return Broadcast(
        np.array([time_s]), satellites, issue[None], filters, flags & 1 > 0, flags & 2 > 0, np.array([in_use]),
        np.array([sigma_vig]), carriers,
    )  # fmt: skip


def _write_smoothed(
    out: BitWriter, name: Filter, corrections: Corrections, steps: Resolution, before: _Before
) -> Bools:
    prc_m, rrc_m_s, sigma_m, b_m, reason = (array[0] for array in corrections.arrays())
    fits = _in_range(prc_m, rrc_m_s, sigma_m, np.where(np.isnan(b_m), 0, b_m)) & (sigma_m > 0)
    code = _CODES[np.where((reason == Reason.OK) & ~fits, Reason.CORRECTION_LIMIT, reason)]
    out.column(code - before.reason)
    before.reason, usable = code, code == 0
    rounding_m2 = (steps.prc_m**2 + (steps.rrc_m_s * MAX_CORRECTION_AGE_S) ** 2) / 12
    sigma = steps.sigma_code(steps.with_b_values_m2(sigma_m[usable] ** 2 + rounding_m2, b_m.shape[1]))
    used = np.isfinite(b_m[usable])
    for last, values in (
        (before.used, used @ (1 << np.arange(b_m.shape[1]))),
        (before.prc, _rounded(prc_m[usable], steps.prc_m)),
        (before.rrc, _rounded(rrc_m_s[usable], steps.rrc_m_s)),
        (before.sigma, sigma),
    ):
        out.column(values - last[usable])
        last[usable] = values
    b = _rounded(b_m[usable], steps.b_sigmas * steps.sigma_m(sigma)[:, None])
    out.column((b - before.b_guess(name)[usable])[used])
    before.b[usable] = b
    return usable


def _read_smoothed(source: BitReader, name: Filter, steps: Resolution, before: _Before) -> Corrections:
    before.reason = code = before.reason + source.column(len(before.reason))
    # Whatever a later release's reason means, it is not "ok".
    reason = [_REASONS[one] if 0 <= one < len(_REASONS) else Reason.NO_CORRECTION for one in code.tolist()]
    usable = code == 0
    for last in (before.used, before.prc, before.rrc, before.sigma):
        last[usable] += source.column(int(usable.sum()))
    used = before.used[usable, None] >> np.arange(before.b.shape[1]) & 1 > 0
    b = before.b_guess(name)[usable] * used
    b[used] += source.column(int(used.sum()))
    before.b[usable], sigma_m = b, steps.sigma_m(before.sigma[usable])
    b_m = np.where(used, b * steps.b_sigmas * sigma_m[:, None], np.nan)
    numbers = before.prc[usable] * steps.prc_m, before.rrc[usable] * steps.rrc_m_s, sigma_m, b_m
    prc_m, rrc_m_s, sigma_m, b_m = (_spread(values, usable) for values in numbers)
    return Corrections(prc_m, rrc_m_s, sigma_m, b_m, np.array([reason], np.uint8))


def _write_carriers(
    out: BitWriter,
    carriers: CarrierCorrections,
    smoothed: Corrections,
    usable: Bools,
    steps: Resolution,
    before: _Before,
) -> None:
    arrays = [array[0] for array in carriers.arrays()]
    arrays[2] = np.minimum(arrays[2], _LONGEST_ARC_S)
    sent = usable & _in_range(*arrays)
    out.column(sent[usable].astype(np.intp))
    code_m, carrier_m, arc_s, code_sigma_m, obstructed_m, carrier_sigma_m, code_b_m, carrier_b_m = (
        array[sent] for array in arrays
    )
    receivers = code_b_m.shape[1]
    code_sigma = steps.sigma_code(steps.with_b_values_m2(code_sigma_m**2 + steps.code_m**2 / 12, receivers))
    # Rounding may be new at every epoch, so the white part of the carrier's variance must hold all of it.
    rounding_m2 = (steps.carrier_m**2 + (receivers > 1) * steps.carrier_b_m**2) / 12
    out.column(_rounded(code_m - before.prc[sent] * steps.prc_m, steps.code_m))
    out.column(_rounded(carrier_m, steps.carrier_m))
    out.column(np.floor(arc_s / _ARC_STEP_S + 1e-3).astype(np.intp))
    out.column(code_sigma - before.sigma[sent])
    out.column(steps.sigma_code(obstructed_m**2) + (obstructed_m > 0))
    out.column(steps.sigma_code(carrier_sigma_m**2 + rounding_m2 / CARRIER_WHITE_SHARE) - code_sigma)
    # The aircraft adds the smoothed B-value as it has received it, so that one's rounding is taken back here.
    heard_b_m = before.b[sent] * steps.b_sigmas * steps.sigma_m(before.sigma[sent])[:, None]
    code_b_m = code_b_m + filled(smoothed.b_m[0, sent]) - heard_b_m
    out.column(_rounded(code_b_m, steps.b_sigmas * steps.sigma_m(code_sigma)[:, None]).ravel())
    out.column(_rounded(carrier_b_m, steps.carrier_b_m).ravel())


def _read_carriers(source: BitReader, smoothed: Corrections, steps: Resolution, before: _Before) -> CarrierCorrections:
    sent = smoothed.reason[0] == Reason.OK
    sent[sent.copy()] = source.column(int(sent.sum())) == 1
    count, receivers = before.b[sent].shape
    code, carrier, arc, code_sigma, obstructed, carrier_sigma = (source.column(count) for _ in range(6))
    code_b, carrier_b = (source.column(count * receivers).reshape(count, receivers) for _ in range(2))
    code_sigma = code_sigma + before.sigma[sent]
    numbers: tuple[Any, ...] = (
        before.prc[sent] * steps.prc_m + code * steps.code_m,
        carrier * steps.carrier_m,
        arc * _ARC_STEP_S,
        steps.sigma_m(code_sigma),
        steps.sigma_m(obstructed - (obstructed > 0)) * (obstructed > 0),
        steps.sigma_m(code_sigma + carrier_sigma),
        code_b * steps.b_sigmas * steps.sigma_m(code_sigma)[:, None],
        carrier_b * steps.carrier_b_m,
    )
    return CarrierCorrections(*(_spread(values, sent) for values in numbers))


def _spread(values: Floats, rows: Bools) -> Floats:
    """As one epoch over all satellites."""
    spread = np.full((1, len(rows), *values.shape[1:]), np.nan)
    spread[0, rows] = values
    return spread
