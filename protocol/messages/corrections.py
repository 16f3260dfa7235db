"""One epoch of corrections, as columns over the satellites."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gbas_core.arrays import Bools, Floats, Ints, everywhere
from gbas_core.broadcast import MAX_RECEIVERS, BandCorrections, Broadcast, Corrections
from gbas_core.reasons import REASON_BY_LABEL, REASONS, Reason
from gbas_core.signals import ORDINARY_SLOTS, SLOT_BY_NAME, Band, Filter, is_twin, satellite_name, twin_slots
from protocol.messages.base import MAX_SATELLITES, GpsTime, Label, Message, Paced, Part
from protocol.topics import Kind

# Steps of 0.01 mm and 0.001 mm/s keep live positions within a fraction of a millimetre of replay's.
_DECIMALS = 5
_RATE_DECIMALS = 6
_CARRIER_DECIMALS = 7  # a float filter can magnify a carrier's error a thousandfold
_TIME_DECIMALS = 3  # epochs are on whole milliseconds
_LARGEST = 1e6
_LONGEST_ARC_S = 86_400.0

_BAND_NUMBERS = ("code_m", "carrier_m", "rate_m_s", "arc_s", "code_sigma_m", "obstructed_sigma_m", "carrier_sigma_m")
_LABELS = [reason.label for reason in REASONS]
_FILTER_BY_NAME = {name.value: name for name in Filter}
_BAND_BY_NAME = {band.value: band for band in Band}
_SLOT_BY_NAME_ON_B1C = dict(zip(SLOT_BY_NAME, twin_slots(np.arange(ORDINARY_SLOTS)).tolist(), strict=True))

Value = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)] | None
Sigma = Annotated[float, Field(gt=0, le=_LARGEST)] | None
Size = Annotated[float, Field(ge=0, le=_LARGEST)] | None
Names = Annotated[list[Label], Field(max_length=MAX_SATELLITES)]
_Cells = tuple[int, Bools | slice]  # an epoch, and the columns that are sent of it


def _listed(values: Floats, keep: Bools) -> list[Any]:
    return (values if everywhere(keep) else np.where(keep, values, np.array(None))).tolist()


class FilterColumns(Part):
    """The numbers are null unless the reason is "ok"."""

    reason: Names
    prc_m: list[Value]
    rrc_m_s: list[Value]
    sigma_m: list[Sigma]
    b_m: Annotated[list[list[Value]], Field(min_length=1, max_length=MAX_RECEIVERS)]  # a column for each receiver

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if set(map(len, (self.prc_m, self.rrc_m_s, self.sigma_m, *self.b_m))) != {len(self.reason)}:
            raise ValueError("the columns differ in length")
        rows = zip(self.reason, self.prc_m, self.rrc_m_s, self.sigma_m, strict=True)
        if "ok" in [row[0] for row in rows if None in row]:
            raise ValueError("a usable satellite lacks a number")
        return self

    @classmethod
    def from_corrections(cls, corrections: Corrections, cells: _Cells) -> Self:
        prc_m, rrc_m_s, sigma_m, b_m, reason = (array[cells] for array in corrections.arrays())
        fits = (np.abs((prc_m, rrc_m_s, sigma_m)) < _LARGEST).all(0) & (sigma_m > 0)
        fits &= ~(np.abs(b_m) >= _LARGEST).any(-1)
        # One absurd number costs its satellite, not the whole epoch.
        sound = reason == Reason.OK
        reason, usable = np.where(sound & ~fits, np.uint8(Reason.CORRECTION_LIMIT), reason), sound & fits
        return cls(
            reason=[_LABELS[number] for number in reason.tolist()],
            prc_m=_listed(prc_m.round(_DECIMALS), usable),
            rrc_m_s=_listed(rrc_m_s.round(_RATE_DECIMALS), usable),
            sigma_m=_listed(_rounded_up(sigma_m), usable),
            b_m=_listed(b_m.T.round(_DECIMALS), usable & np.isfinite(b_m.T)),
        )

    def to_corrections(self, columns: Ints) -> Corrections:
        # Whatever a later release's reason means, it is not "ok".
        reasons = [REASON_BY_LABEL.get(label, Reason.NO_CORRECTION) for label in self.reason]
        reason = np.array(reasons, np.uint8)[columns]
        numbers = np.array([self.prc_m, self.rrc_m_s, self.sigma_m, *self.b_m], float).take(columns, 1)
        numbers = np.where(reason == Reason.OK, numbers, np.nan)
        return Corrections(numbers[:1], numbers[1:2], numbers[2:3], numbers[3:].T[None], reason[None])


class BandColumns(Part):
    """One band's unsmoothed corrections. A signal that may not be used has null."""

    code_m: list[Value]
    carrier_m: list[Value]
    rate_m_s: list[Value]
    arc_s: list[Size]
    integer: list[bool]
    code_sigma_m: list[Sigma]
    obstructed_sigma_m: list[Size]
    carrier_sigma_m: list[Sigma]
    # A column for each receiver; none where there is only one.
    code_b_m: Annotated[list[list[Value]], Field(max_length=MAX_RECEIVERS)]
    carrier_b_m: Annotated[list[list[Value]], Field(max_length=MAX_RECEIVERS)]

    @property
    def numbers(self) -> list[list[Value]]:
        sigmas_m = self.code_sigma_m, self.obstructed_sigma_m, self.carrier_sigma_m
        return [self.code_m, self.carrier_m, self.rate_m_s, self.arc_s, *sigmas_m, *self.code_b_m, *self.carrier_b_m]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if set(map(len, self.numbers)) != {len(self.integer)} or len(self.code_b_m) != len(self.carrier_b_m):
            raise ValueError("the columns differ in length")
        return self

    @classmethod
    def from_corrections(cls, corrections: BandCorrections, cells: _Cells) -> Self:
        code_m, carrier_m, rate_m_s, arc_s, integer, *sigmas_m, code_b_m, carrier_b_m = (
            array[cells] for array in corrections.arrays()
        )
        receivers = code_b_m.shape[1] if code_b_m.shape[1] > 1 else 0
        numbers = np.concatenate((
            code_m[None].round(_DECIMALS),
            np.round((carrier_m, rate_m_s), _CARRIER_DECIMALS),
            np.minimum(arc_s[None], _LONGEST_ARC_S).round(_TIME_DECIMALS),
            _rounded_up(np.array(sigmas_m[:2])),
            _rounded_up(sigmas_m[2][None], _CARRIER_DECIMALS),
            code_b_m.T[:receivers].round(_DECIMALS),
            carrier_b_m.T[:receivers].round(_CARRIER_DECIMALS),
        ))  # fmt: skip
        # One absurd number costs its signal, not the whole epoch.
        usable = (np.abs(numbers) < _LARGEST).all(0) & (numbers[4] > 0) & (numbers[6] > 0)
        columns = _listed(numbers, usable)
        return cls(
            **dict(zip(_BAND_NUMBERS, columns, strict=False)),
            integer=(integer & usable).tolist(),
            code_b_m=columns[7 : 7 + receivers],
            carrier_b_m=columns[7 + receivers :],
        )

    def to_corrections(self, columns: Ints) -> BandCorrections:
        numbers = np.array(self.numbers, float)[:, None, columns]
        usable = ~np.isnan(numbers).any(0)
        b_m = numbers[7:] if self.code_b_m else np.zeros((2, *usable.shape))
        code_b_m, carrier_b_m = (
            np.where(usable, b_m, np.nan).reshape(2, len(b_m) // 2, *usable.shape).transpose(0, 2, 3, 1)
        )
        named = dict(zip(_BAND_NUMBERS, np.where(usable, numbers[:7], np.nan), strict=True))
        integer = np.array(self.integer, bool)[columns] & usable
        return BandCorrections(**named, integer=integer, code_b_m=code_b_m, carrier_b_m=carrier_b_m)


def _rounded_up(values: Floats, decimals: int = _DECIMALS) -> Floats:
    nearest = values.round(decimals)
    return np.where(nearest < values, (nearest + 10.0**-decimals).round(decimals), nearest)


def _on_one_first_band(broadcast: Broadcast, epoch: int) -> tuple[bool, Bools | slice]:
    """Whether BeiDou is on B1C at this epoch, and the columns to send. A block may span a change, but no epoch does."""
    satellites = broadcast.satellites
    if not (twin := is_twin(satellites)).any():
        return False, slice(None)
    b1c = any((one.reason[epoch, twin] != Reason.NOT_TRACKED).any() for one in broadcast.filters.values())
    return b1c, twin_slots(satellites) == satellites if b1c else ~twin


class CorrectionsMessage(Message):
    kind = Kind.CORRECTIONS

    time_s: GpsTime
    receivers: Annotated[int, Field(ge=0, le=MAX_RECEIVERS)]
    satellites: Names
    b1c: bool = False  # BeiDou's first band is B1C, and not B1I
    issue: list[Annotated[int, Field(ge=-1, le=65_535)]]
    iono_alarm: Names
    coarse_monitor: Names
    sfcs_sigma_vig_m_per_m: Annotated[float, Field(ge=0, le=1)] | None  # null without screening
    sfcs_screened_out: bool
    filters: Annotated[dict[Label, FilterColumns], Field(max_length=32)]
    bands: Annotated[dict[Label, BandColumns], Field(max_length=32)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names, filters = set(self.satellites), self.filters.values()
        if len(names) != len(self.satellites):
            raise ValueError("a satellite is listed twice")
        if {len(self.issue), *(len(one.reason) for one in filters)} != {len(names)}:
            raise ValueError("a column is not as long as the list of satellites")
        if not names.issuperset(self.iono_alarm + self.coarse_monitor):
            raise ValueError("a flag names a satellite that is not listed")
        if len({len(one.b_m) for one in filters}) > 1:
            raise ValueError("the filters differ in their number of receivers")
        if any(len(one.integer) != len(names) for one in self.bands.values()):
            raise ValueError("a band's columns are not as long as the list of satellites")
        return self

    @classmethod
    def from_broadcast(cls, broadcast: Broadcast, epoch: int = 0) -> Self:
        b1c, columns = _on_one_first_band(broadcast, epoch)
        cells = epoch, columns
        names = np.array([satellite_name(satellite) for satellite in broadcast.satellites[columns].tolist()], str)
        sigma_vig = float(broadcast.sfcs_sigma_vig_m_per_m[epoch])
        return cls(
            time_s=float(broadcast.time_s[epoch]),
            receivers=int(broadcast.receivers[epoch]),
            satellites=names.tolist(),
            b1c=b1c,
            issue=broadcast.issue[cells].tolist(),
            iono_alarm=names[broadcast.iono_alarm[cells]].tolist(),
            coarse_monitor=names[broadcast.coarse_monitor[cells]].tolist(),
            sfcs_sigma_vig_m_per_m=sigma_vig if sigma_vig <= 1 else None,
            sfcs_screened_out=sigma_vig > 1,
            filters={name.value: FilterColumns.from_corrections(one, cells) for name, one in broadcast.filters.items()},
            bands={band.value: BandColumns.from_corrections(one, cells) for band, one in broadcast.bands.items()},
        )

    def to_broadcast(self) -> Broadcast:
        """Satellites, filters and bands that only a later release knows are left out."""
        slots = _SLOT_BY_NAME_ON_B1C if self.b1c else SLOT_BY_NAME
        names = sorted(slots.keys() & self.satellites, key=slots.__getitem__)
        columns = np.array([self.satellites.index(name) for name in names], np.intp)
        sigma_vig = math.inf if self.sfcs_screened_out else self.sfcs_sigma_vig_m_per_m
        known, bands = _FILTER_BY_NAME, _BAND_BY_NAME
        return Broadcast(
            time_s=np.array([self.time_s]),
            satellites=np.array([slots[name] for name in names], np.intp),
            issue=np.array([self.issue], np.intp)[:, columns],
            filters={known[name]: one.to_corrections(columns) for name, one in self.filters.items() if name in known},
            iono_alarm=np.array([[name in self.iono_alarm for name in names]], bool),
            coarse_monitor=np.array([[name in self.coarse_monitor for name in names]], bool),
            receivers=np.array([self.receivers]),
            sfcs_sigma_vig_m_per_m=np.array([sigma_vig], float),
            bands={bands[name]: one.to_corrections(columns) for name, one in self.bands.items() if name in bands},
        )


class VdbMessage(Paced):
    """One epoch's VHF data broadcast blocks. The date tells which 20 minutes their Z-count belongs to."""

    kind = Kind.VDB

    blocks: Annotated[list[Annotated[str, Field(pattern="^([0-9A-Fa-f]{2})+$", max_length=444)]], Field(max_length=32)]
    survey_accuracy_m: Annotated[float, Field(ge=0, le=1e9)] | None = None  # the blocks have no field for it

    @classmethod
    def from_blocks(
        cls, blocks: list[bytes], time_s: float, interval_s: float | None = None, playback_speed: float | None = None
    ) -> Self:
        texts = [block.hex().upper() for block in blocks]
        return cls(time_s=time_s, interval_s=interval_s, playback_speed=playback_speed, blocks=texts)

    def to_blocks(self) -> list[bytes]:
        return [bytes.fromhex(block) for block in self.blocks]
