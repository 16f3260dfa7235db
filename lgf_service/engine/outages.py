"""Where an antenna is after epochs in which too few of its carriers were tracked to follow it.

The last epoch before the outage is compared with each one after it, by the best evidence that there is:

1. Carriers that kept their ambiguities measure the move as they do between any two epochs.
2. Carriers that differ by whole cycles show that there was none.
3. Another receiver that was followed throughout lets the consistency checks take over.
4. Otherwise the pseudoranges estimate the move, and their uncertainty stays in the broadcast bound.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag
from gbas_core.signals import Band, clock_groups_of, iono_free_m, iono_ratio, wavelength_m
from lgf_service.engine.displacement import Displacement, displacement
from lgf_service.engine.movement import Movement, Shift
from lgf_service.engine.range_changes import MAX_OUTLIERS, SUDDEN, ChangeModel
from lgf_service.engine.sky import StationSky

_NO_MOVE_SIGMAS = 4.0
# Up to these lengths of an outage, carriers that show no move leave the bound as it was.
_SHORT_S, _SHORT_ON_ONE_BAND_S = 300.0, 65.0
_WHOLE_CYCLES_BY_CHANCE = 1e-5
_UNKNOWN_M2 = 1e8
# Signals often fade one by one. The epoch to compare with still had this share of the recent number of carriers.
_FULL_SHARE, _RECENT_S = 0.8, 30.0
_MIN_CARRIERS = 5


@dataclass(frozen=True, slots=True)
class _Block:
    channels: Channels
    modelled_m: Floats
    code_m: Floats
    code_m2: Floats
    scatter: Floats


@dataclass(frozen=True, slots=True)
class _Residuals:
    """One receiver's measurements at one epoch, less their modelled ranges. Arrays are (S,)."""

    time_s: float
    satellites: Ints
    carrier_m: dict[Band, Floats]
    half_cycle_known: dict[Band, Bools]
    code_m: Floats  # smoothed, on L1
    code_m2: Floats

    @classmethod
    def of(cls, block: _Block, cell: tuple[int, int]) -> "_Residuals":
        channels, tracks, modelled_m = block.channels, block.channels.tracks, block.modelled_m[cell]
        return cls(
            float(channels.time_s[cell[0]]),
            channels.satellites,
            {band: track.carrier_m[cell] - modelled_m for band, track in tracks.items()},
            {band: track.flags[cell] & int(CarrierFlag.HALF_CYCLE_UNKNOWN) == 0 for band, track in tracks.items()},
            block.code_m[cell] - modelled_m,
            block.code_m2[cell],
        )

    def since(self, before: "_Residuals") -> "_Residuals":
        """The changes, on this epoch's satellites. `time_s` becomes the time between the two epochs."""
        columns = np.minimum(before.satellites.searchsorted(self.satellites), len(before.satellites) - 1)
        absent = np.where(before.satellites[columns] == self.satellites, 0.0, np.nan)
        bands = [band for band in self.carrier_m if band in before.carrier_m]
        return _Residuals(
            self.time_s - before.time_s,
            self.satellites,
            {band: self.carrier_m[band] - before.carrier_m[band][columns] + absent for band in bands},
            {band: self.half_cycle_known[band] & before.half_cycle_known[band][columns] for band in bands},
            self.code_m - before.code_m[columns] + absent,
            self.code_m2 + before.code_m2[columns],
        )


@dataclass(slots=True)
class _Antenna:
    """Shifts are east, north, up and the variance."""

    before: tuple[_Block, tuple[int, int]] | None = None  # the epoch to compare with
    interrupted: bool = False
    interrupted_s: float = -math.inf  # the latest epoch at which it was not followed
    estimate: Floats = field(default_factory=lambda: np.zeros(4))  # the best so far, of the present outage's shift
    earlier: Floats = field(default_factory=lambda: np.zeros(4))  # the sum for the outages before it


class OutageBridge:
    def __init__(self, receivers: int) -> None:
        self._antennas = [_Antenna() for _ in range(receivers)]
        self._memory = Memory()

    def process(
        self,
        channels: Channels,
        sky: StationSky,
        modelled_m: Floats,
        code: tuple[Floats, Floats],
        model: ChangeModel,
        movement: Movement,
    ) -> tuple[Shift, Bools]:
        """The sum of the shifts during outages, and (T, R, 1) the epochs at which one began that added to it.

        `code` holds the smoothed L1 pseudoranges and their variances.
        """
        block, carriers = _Block(channels, modelled_m, *code, movement.scatter), movement.carriers
        followed, measured = carriers > 0, np.logical_or.reduce(np.isfinite(modelled_m), -1)
        gain = np.minimum(channels.steps.interval_s / _RECENT_S, 1)
        recent = self._memory.low_pass("carriers", carriers[..., None], gain)[..., 0]
        comparable = movement.jumped | ((carriers >= _MIN_CARRIERS) & (carriers >= _FULL_SHARE * recent))
        unmoved = followed & (movement.sudden.variance_m2 + movement.gradual.variance_m2 == 0)
        shifts, restart = np.zeros((*followed.shape, 4)), np.zeros((*followed.shape, 1), bool)
        breaks = np.append(np.flatnonzero((measured & ~followed).any(1)), len(followed))

        epoch = 0
        while epoch < len(followed):
            end = int(breaks[breaks.searchsorted(epoch)])
            if end == epoch or any(antenna.interrupted for antenna in self._antennas):
                end = epoch + 1
                other_is_followed = any(
                    still and not (antenna.interrupted or anywhere(antenna.earlier))
                    for antenna, still in zip(self._antennas, unmoved[epoch], strict=True)
                )
                for receiver in np.flatnonzero(measured[epoch]).tolist():
                    antenna, cell = self._antennas[receiver], (epoch, receiver)
                    if antenna.before and (antenna.interrupted or not followed[cell]):
                        _bridge(
                            antenna,
                            block,
                            cell,
                            sky.direction_enu[epoch],
                            model.at(*cell),
                            followed[cell],
                            other_is_followed,
                        )
                        restart[cell] = not followed[cell] and anywhere(antenna.estimate + antenna.earlier)
            for receiver, antenna in enumerate(self._antennas):
                shifts[epoch:end, receiver] = antenna.earlier + antenna.estimate
                if not antenna.interrupted and len(rows := np.flatnonzero(comparable[epoch:end, receiver])):
                    antenna.before = block, (epoch + int(rows[-1]), receiver)
            epoch = end
        return Shift(shifts[..., :3], shifts[..., 3]), restart


def _bridge(
    antenna: _Antenna,
    block: _Block,
    cell: tuple[int, int],
    direction_enu: Floats,
    model: ChangeModel,
    followed: bool,
    other_is_followed: bool,
) -> None:
    """Take in one epoch of an antenna that is not followed now, or was not a short while ago."""
    assert antenna.before
    now = _Residuals.of(block, cell)
    change = now.since(_Residuals.of(*antenna.before))
    if not followed:  # It may have moved again, so no earlier estimate holds.
        antenna.interrupted, antenna.interrupted_s = True, now.time_s
        antenna.estimate = np.array([0, 0, 0, _UNKNOWN_M2])

    by_carrier, short = _by_carriers(change, direction_enu, model)
    moved = by_carrier is not None and by_carrier.sigmas > _NO_MOVE_SIGMAS
    if moved and (block.scatter[cell] > 1 or not (followed or other_is_followed)):  # Slips can fit a move by chance.
        by_carrier = None
    if (by_carrier is not None and short and not moved) or _differ_by_whole_cycles(change):
        antenna.estimate = np.zeros(4)
    elif by_carrier is not None and short:
        antenna.estimate = _as_shift(by_carrier)
    elif other_is_followed:
        antenna.estimate = np.zeros(4)
    else:
        code_m2 = change.code_m2 + model.one_band_m2(change.time_s)
        by_code = displacement(direction_enu, change.code_m, code_m2, clock_groups_of(now.satellites), MAX_OUTLIERS)
        for move in (by_code, by_carrier):
            if move is not None and move.worst_sigma_m**2 < antenna.estimate[3]:
                antenna.estimate = _as_shift(move)
        # The estimate improves until the smoothing filters have settled.
        if now.time_s - antenna.interrupted_s < block.channels.smoothing_s:
            return
    antenna.earlier, antenna.estimate = antenna.earlier + antenna.estimate, np.zeros(4)
    antenna.before, antenna.interrupted = (block, cell), False


def _as_shift(move: Displacement) -> Floats:
    return np.append(move.shift_m, move.worst_sigma_m**2)


def _by_carriers(change: _Residuals, direction_enu: Floats, model: ChangeModel) -> tuple[Displacement | None, bool]:
    """The move, if the carriers agree on one, and whether the outage was short enough to take that as exact."""
    l1_m, span_s = change.carrier_m[Band.L1], change.time_s
    free_m = np.full(l1_m.shape, np.nan)
    for band, second_m in change.carrier_m.items():
        if band != Band.L1:
            paired_m = iono_free_m(l1_m, second_m, iono_ratio(band, change.satellites))
            free_m = np.where(np.isnan(free_m), paired_m, free_m)
    one_clock = np.zeros(len(l1_m), np.intp)
    for change_m, variance_m2, short_s in (
        (free_m, model.iono_free_m2(span_s), _SHORT_S),
        (l1_m, model.one_band_m2(span_s), _SHORT_ON_ONE_BAND_S),
    ):
        move = displacement(direction_enu, change_m, variance_m2, one_clock, MAX_OUTLIERS, SUDDEN.min_redundancy)
        # Cycle slips can mimic a move where few satellites are redundant, but hardly the absence of one.
        if move.residual_rms < SUDDEN.max_residual_rms and (
            move.redundancy >= SUDDEN.min_redundancy or move.sigmas <= _NO_MOVE_SIGMAS
        ):
            return move, span_s <= short_s
    return None, False


def _differ_by_whole_cycles(change: _Residuals) -> bool:
    """Whether the carriers' changes are too close to whole cycles for that to be chance.

    A move of a wavelength or more spreads the fractions evenly over a cycle. The chance that they then all lie as close
    to their means as they do is the volume of a ball, whose radius is the root of the sum of their squares.
    """
    squares, freedom, log_chance = 0.0, 0, 0.0
    for band, change_m in change.carrier_m.items():
        length_m = wavelength_m(band, change.satellites)
        usable = np.isfinite(change_m) & change.half_cycle_known[band]
        for one_m in np.unique(length_m[usable]):  # The receiver's clock adds one fraction for each frequency.
            phasors = np.exp(2j * np.pi * change_m[usable & (length_m == one_m)] / one_m)
            squares += float(np.sum((np.angle(phasors * phasors.sum().conj()) / (2 * np.pi)) ** 2))
            freedom, log_chance = freedom + len(phasors) - 1, log_chance + 0.5 * math.log(len(phasors))
    log_chance += 0.5 * freedom * math.log(math.pi * max(squares, 1e-12)) - math.lgamma(freedom / 2 + 1)
    return freedom >= _MIN_CARRIERS - 1 and log_chance < math.log(_WHOLE_CYCLES_BY_CHANCE)
