"""One epoch's corrections as bits. It depends on no other epoch, so a lost frame costs only itself.

Most columns are sent as differences from a related one.
"""

import math

import numpy as np

from gbas_core.arrays import Ints
from gbas_core.broadcast import MAX_CORRECTION_AGE_S, MAX_RECEIVERS, Broadcast, Corrections
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter, Mode, System, slots_of, twin_slots
from protocol.messages import MalformedError
from protocol.radio.bands import BandCoder
from protocol.radio.columns import BitReader, BitWriter
from protocol.radio.resolution import COARSEST, Resolution, in_range, rounded, spread

# The places in these tables are on the air: add to the end of the reasons, and change nothing else.
# The masks and the columns of issues follow the table of constellations, so a new row there needs a new frame version.
_MASKS = (*map(slots_of, System), twin_slots(slots_of(System.BEIDOU)))  # the last is BeiDou ranged on B1C
_FILTERS = (Filter.SFCS, Filter.DFREE, Filter.IFREE_L2, Filter.IFREE_L5, Filter.IFREE_L2P)
_BANDS = (Band.L1, Band.L2, Band.L5, Band.L2P)
_REASONS = (
    Reason.OK, Reason.NO_SECOND_FREQUENCY, Reason.BELOW_MASK, Reason.NOT_TRACKED, Reason.NO_CORRECTION,
    Reason.NO_EPHEMERIS, Reason.UNHEALTHY, Reason.EPHEMERIS_JUMP, Reason.NOT_SCREENED, Reason.WEAK_SIGNAL,
    Reason.IONO_RATE_GROUND, Reason.DIVERGENCE, Reason.CARRIER_STEP, Reason.CARRIER_ACCELERATION,
    Reason.CORRECTION_LIMIT, Reason.RATE_LIMIT, Reason.INCONSISTENT, Reason.NOISY_CHANNEL, Reason.CARRIER_DRIFT,
    Reason.CONSTELLATION_FAULT,
)  # fmt: skip
_CODES = np.full(256, _REASONS.index(Reason.NO_CORRECTION))
_CODES[list(_REASONS)] = range(len(_REASONS))

_SIGMA_VIG_STEP = 1e-8
_UNSCREENED, _SCREENED_OUT, _SCREENED = range(3)


class _Before:
    """The numbers of the last filter that had each satellite, from which the next filter's differ little."""

    def __init__(self, satellites: int, receivers: int) -> None:
        self.reason, self.used, self.prc, self.rrc, self.sigma = np.zeros((5, satellites), np.intp)
        self.l1_prc = np.zeros(satellites, np.intp)
        self.b = np.zeros((satellites, receivers), np.intp)

    def note(self, name: Filter) -> None:
        """The unsmoothed code of the first band is close to SFCS's or DFree's."""
        if name.mode != Mode.IFREE:
            self.l1_prc = self.prc.copy()

    def band_coder(self, steps: Resolution) -> BandCoder:
        return BandCoder(steps, self.b.shape[1], self.l1_prc // round(steps.code_m / steps.prc_m))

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
    for slots in _MASKS:
        mask = np.isin(slots, satellites).tolist()
        for bit in (True, *mask) if any(mask) else (False,):
            out.fixed(bit, 1)
        out.column(broadcast.issue[0, np.isin(satellites, slots)])
    out.column(broadcast.iono_alarm[0] + 2 * broadcast.coarse_monitor[0].astype(np.intp))
    before = _Before(len(satellites), receivers)
    for name in _FILTERS:
        out.fixed(name in broadcast.filters, 1)
        if name in broadcast.filters:
            _write_smoothed(out, name, broadcast.filters[name], steps, before)
    coder = before.band_coder(steps)
    for band in _BANDS:
        out.fixed(band in broadcast.bands, 1)
        if band in broadcast.bands:
            coder.write(out, broadcast.bands[band])
    return out.to_bytes()


def decode_epoch(data: bytes, time_s: float) -> Broadcast:
    source = BitReader(data)
    coarseness, receivers, in_use, screening = source.fixed(3), source.fixed(2) + 1, source.fixed(3), source.count()
    if coarseness > COARSEST or in_use > MAX_RECEIVERS:
        raise MalformedError("its resolution or its number of receivers is out of range")
    sigma_vig = (math.nan, math.inf, (screening - _SCREENED) * _SIGMA_VIG_STEP)[min(screening, _SCREENED)]
    satellites, issue = np.hstack([_read_constellation(source, slots) for slots in _MASKS])
    flags = source.column(len(satellites))[None]
    steps, before = Resolution.at(coarseness), _Before(len(satellites), receivers)
    filters = {name: _read_smoothed(source, name, steps, before) for name in _FILTERS if source.fixed(1)}
    coder = before.band_coder(steps)
    bands = {band: coder.read(source) for band in _BANDS if source.fixed(1)}
    return Broadcast(
        np.array([time_s]), satellites, issue[None], filters, flags & 1 > 0, flags & 2 > 0, np.array([in_use]),
        np.array([sigma_vig]), bands=bands,
    )  # fmt: skip


def _read_constellation(source: BitReader, slots: Ints) -> Ints:
    """(2, S): its satellites, and their issues of data."""
    satellites = [slot for slot in slots if source.fixed(1)] if source.fixed(1) else []
    return np.array([satellites, source.column(len(satellites))], np.intp)


def _write_smoothed(out: BitWriter, name: Filter, corrections: Corrections, steps: Resolution, before: _Before) -> None:
    prc_m, rrc_m_s, sigma_m, b_m, reason = (array[0] for array in corrections.arrays())
    fits = in_range(prc_m, rrc_m_s, sigma_m, np.where(np.isnan(b_m), 0, b_m)) & (sigma_m > 0)
    code = _CODES[np.where((reason == Reason.OK) & ~fits, Reason.CORRECTION_LIMIT, reason)]
    out.column(code - before.reason)
    before.reason, usable = code, code == 0
    rounding_m2 = (steps.prc_m**2 + (steps.rrc_m_s * MAX_CORRECTION_AGE_S) ** 2) / 12
    sigma = steps.sigmas.code(steps.with_b_values_m2(sigma_m[usable] ** 2 + rounding_m2, b_m.shape[1]))
    used = np.isfinite(b_m[usable])
    for last, values in (
        (before.used, used @ (1 << np.arange(b_m.shape[1]))),
        (before.prc, rounded(prc_m[usable], steps.prc_m)),
        (before.rrc, rounded(rrc_m_s[usable], steps.rrc_m_s)),
        (before.sigma, sigma),
    ):
        out.column(values - last[usable])
        last[usable] = values
    b = rounded(b_m[usable], steps.b_sigmas * steps.sigmas.sigma_m(sigma)[:, None])
    out.column((b - before.b_guess(name)[usable])[used])
    before.b[usable] = b
    before.note(name)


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
    before.b[usable], sigma_m = b, steps.sigmas.sigma_m(before.sigma[usable])
    b_m = np.where(used, b * steps.b_sigmas * sigma_m[:, None], np.nan)
    numbers = before.prc[usable] * steps.prc_m, before.rrc[usable] * steps.rrc_m_s, sigma_m, b_m
    prc_m, rrc_m_s, sigma_m, b_m = (spread(values, usable) for values in numbers)
    before.note(name)
    return Corrections(prc_m, rrc_m_s, sigma_m, b_m, np.array([reason], np.uint8))
