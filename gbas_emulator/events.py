"""What a scenario can make go wrong. Times count from its start; `faults` carries these out."""

import re
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SLOT_BY_NAME, constellation_of
from gbas_formats.settings.fields import AnyCase
from gbas_formats.settings.toml import Settings

MAX_DURATION_S = 7 * 86_400.0
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples are spread evenly
ALL, GROUND, HIGHEST = "all", "ground", "highest"


def by_kind(union: Any) -> BeforeValidator:
    """Check a table against the one member of a union that its `kind` names, so that errors speak of that one."""
    models = {model.model_fields["kind"].default: model for model in get_args(union)}

    def choose(table: Any) -> Any:
        if isinstance(table, Settings):
            return table
        given = table.get("kind", "") if isinstance(table, dict) else table
        kind = re.sub("[- ]", "_", _plain(str(given)[:40]))
        if kind not in models:
            hint = "".join(f" Did you mean {close}?" for close in get_close_matches(kind, models, 1))
            raise ValueError(f"needs a kind, not {kind!r}.{hint} The kinds are {', '.join(models)}")
        values, own = table if isinstance(table, dict) else {}, models[kind].model_fields
        if foreign := [
            key for key in values if key not in own and any(key in one.model_fields for one in models.values())
        ]:
            raise ValueError(f"{foreign[0]} belongs to another kind. A {kind} takes {', '.join(own)}")
        return models[kind].model_validate(values | {"kind": kind})

    return BeforeValidator(choose)


def _satellite_name(text: str) -> str:
    match = re.fullmatch(r"([A-Z]) ?([0-9]{1,2})", text.strip().upper())
    name = f"{match[1]}{int(match[2]):02d}" if match else ""
    if name not in SLOT_BY_NAME:
        ranges = " or ".join(f"{row.letter}01 to {row.letter}{row.prns:02d}" for row in CONSTELLATIONS)
        raise ValueError(f"{text[:20]!r} is no satellite; write a name from {ranges}")
    return name


def _one_satellite(text: str) -> str:
    return HIGHEST if text.strip().lower() == HIGHEST else _satellite_name(text)


def _satellites(text: str) -> str:
    return ALL if text.strip().lower() == ALL else _one_satellite(text)


def _system_name(text: str) -> str:
    names = [row.name.lower() for row in CONSTELLATIONS]
    if _plain(text) not in names:
        raise ValueError(f"{text[:20]!r} is no constellation; write one of {', '.join(names)}")
    return _plain(text)


def _plain(text: str) -> str:
    return text.strip().lower()


Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]
_OneSatellite = Annotated[str, AfterValidator(_one_satellite)]
_Satellites = Annotated[str, AfterValidator(_satellites)]
_Receivers = Annotated[str, Field(max_length=20), AfterValidator(_plain)]
_Metres = Annotated[float, Field(ge=-1e5, le=1e5)]
_Rate = Annotated[float, Field(ge=-1000, le=1000)]
_Cycles = Annotated[float, Field(ge=-1e6, le=1e6)]
_Small = Annotated[float, Field(ge=-0.5, le=0.5)]


class Instant(Settings):
    """Something that happens once and whose effect stays."""

    start_s: Seconds = 0.0

    @property
    def end_s(self) -> float:
        return float("inf")


class Spell(Instant):
    """Something that lasts for `duration_s`, or for ever."""

    duration_s: float | None = Field(default=None, gt=0, le=MAX_DURATION_S)

    @property
    def end_s(self) -> float:
        return self.start_s + (self.duration_s or float("inf"))


class Front(Instant):
    """A wedge of delay. At `arrival_s`, `receiver`'s pierce point of `satellite` is `depth_km` behind its edge."""

    kind: Literal["front"] = "front"
    slope_mm_km: float = Field(default=400.0, ge=-2000, le=2000)
    width_km: float = Field(default=50.0, ge=1, le=1000)
    speed_m_s: float = Field(default=200.0, ge=-3000, le=3000)
    heading_deg: float = Field(default=90.0, ge=-360, le=360)
    satellite: _OneSatellite = HIGHEST
    receiver: _Receivers = GROUND
    arrival_s: Seconds | None = None
    depth_km: float = Field(default=0.0, ge=-5000, le=5000)
    follow: bool = False  # the speed counts from the pierce point's own
    only: tuple[Annotated[str, AfterValidator(_satellite_name)], ...] = Field(default=(), max_length=len(SLOT_BY_NAME))
    grow_s: float = Field(default=20.0, gt=0, le=MAX_DURATION_S)  # of one that starts after the scenario does


class Gradient(Instant):
    """A vertical delay on every satellite that rises with the distance from the station along `heading_deg`."""

    kind: Literal["gradient"] = "gradient"
    slope_mm_km: float = Field(default=400.0, ge=-2000, le=2000)
    heading_deg: float = Field(default=90.0, ge=-360, le=360)
    grow_s: float = Field(default=200.0, gt=0, le=MAX_DURATION_S)  # of one that starts after the scenario does


class Storm(Spell):
    """A slant delay of `amplitude_m` (1 - cos(t / `time_scale_s`)) on every satellite. It stays as it is at the end."""

    kind: Literal["storm"] = "storm"
    amplitude_m: float = Field(default=6.0, ge=-50, le=50)
    time_scale_s: float = Field(default=60.0, ge=5, le=86_400)
    speed_m_s: float = Field(default=250.0, ge=10, le=10_000)  # over the ground, from one receiver to the next
    spread: float = Field(default=0.0, ge=0, le=0.9)  # the share by which satellites differ in the first two


class Scintillation(Spell):
    kind: Literal["scintillation"] = "scintillation"
    satellite: _Satellites = ALL
    receiver: _Receivers = ALL
    s4: float = Field(default=0.5, ge=0.01, le=1)  # on L1: the power's sigma over its mean
    correlation_time_s: float = Field(default=1.0, ge=0.1, le=100)


class Slip(Instant):
    kind: Literal["slip"] = "slip"
    satellite: _Satellites = HIGHEST
    receiver: _Receivers = "air"
    l1_cycles: _Cycles = 1.0
    second_cycles: _Cycles = 0.0
    flagged: bool = False  # the lock time restarts


class SecondFrequencyLoss(Spell):
    kind: Literal["second_frequency_loss"] = "second_frequency_loss"
    satellite: _Satellites = ALL
    receiver: _Receivers = "air"


class SignalLoss(Spell):
    kind: Literal["signal_loss"] = "signal_loss"
    satellite: _Satellites = HIGHEST
    receiver: _Receivers = "air"


class WeakSignal(Spell):
    kind: Literal["weak_signal"] = "weak_signal"
    satellite: _Satellites = HIGHEST
    receiver: _Receivers = ALL
    drop_db: float = Field(default=20.0, gt=0, le=40)


class SatelliteClock(Spell):
    """Lengthens code and carrier alike, at every receiver."""

    kind: Literal["satellite_clock"] = "satellite_clock"
    satellite: _OneSatellite = HIGHEST
    step_m: _Metres = 0.0
    ramp_m_s: _Rate = 0.0
    acceleration_m_s2: float = Field(default=0.0, ge=-100, le=100)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.model_fields_set & {"step_m", "ramp_m_s", "acceleration_m_s2"}:
            raise ValueError("give step_m, ramp_m_s or acceleration_m_s2")
        return self


class Divergence(Spell):
    """The satellite's L1 code runs away from its carrier."""

    kind: Literal["divergence"] = "divergence"
    satellite: _OneSatellite = HIGHEST
    rate_m_s: _Rate = 0.1


class BadEphemeris(Spell):
    """A new issue that misplaces the satellite along its orbit, and tilts the orbit by `across_m` at most."""

    kind: Literal["bad_ephemeris"] = "bad_ephemeris"
    satellite: _OneSatellite = HIGHEST
    along_m: float = Field(default=5000.0, ge=-1e6, le=1e6)
    across_m: float = Field(default=0.0, ge=-1e6, le=1e6)


class ConstellationFault(Spell):
    """New issues that misplace every satellite of one constellation along its orbit."""

    kind: Literal["constellation_fault"] = "constellation_fault"
    system: Annotated[str, AfterValidator(_system_name)] = "galileo"
    along_m: float = Field(default=3000.0, ge=-1e6, le=1e6)
    alike: bool = False  # each by `along_m`, rather than by its own amount of up to that in either direction

    def for_satellite(self, satellite: int) -> BadEphemeris | None:
        if constellation_of(satellite).name.lower() != self.system:
            return None
        share = 1.0 if self.alike else 2 * (satellite * _GOLDEN_RATIO % 1) - 1
        return BadEphemeris(along_m=share * self.along_m)


class ConstellationError(Spell):
    """One constellation's ranges go wrong together: all by the same amount, or as if measured at another place."""

    kind: Literal["constellation_error"] = "constellation_error"
    system: Annotated[str, AfterValidator(_system_name)] = "galileo"
    receiver: _Receivers = "air"  # with "all", the fault is in space
    step_m: _Metres = 0.0
    ramp_m_s: _Rate = 0.0
    offset_enu_m: tuple[_Metres, _Metres, _Metres] = (0.0, 0.0, 0.0)
    drift_enu_m_s: tuple[_Rate, _Rate, _Rate] = (0.0, 0.0, 0.0)
    carrier: bool = True

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.model_fields_set & {"step_m", "ramp_m_s", "offset_enu_m", "drift_enu_m_s"}:
            raise ValueError("give step_m, ramp_m_s, offset_enu_m or drift_enu_m_s")
        return self


class Unhealthy(Spell):
    kind: Literal["unhealthy"] = "unhealthy"
    satellite: _OneSatellite = HIGHEST


class RangeBias(Spell):
    """One receiver's own error: on its code, and with `carrier` on its carrier too."""

    kind: Literal["range_bias"] = "range_bias"
    satellite: _Satellites = HIGHEST
    receiver: _Receivers = "ground-1"
    bias_m: _Metres = 0.0
    ramp_m_s: _Rate = 0.0
    carrier: bool = False

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.model_fields_set & {"bias_m", "ramp_m_s"}:
            raise ValueError("give bias_m or ramp_m_s")
        return self


class Creep(Spell):
    """An error that grows from nothing, unflagged, and stays as it is at the end."""

    kind: Literal["creep"] = "creep"
    satellite: _Satellites = HIGHEST
    receiver: _Receivers = "air"
    rate_m_s: _Rate = 0.005
    on: Annotated[Literal["carrier", "code", "both"], AnyCase] = "carrier"
    band: Annotated[Literal["all", "l1", "second"], AnyCase] = "all"


class CarrierMultipath(Spell):
    """More of it, independent between satellites and bands."""

    kind: Literal["carrier_multipath"] = "carrier_multipath"
    satellite: _Satellites = ALL
    receiver: _Receivers = "air"
    sigma_m: float = Field(default=0.01, gt=0, le=0.1)
    correlation_time_s: float = Field(default=100.0, ge=0.1, le=86_400)


class AntennaTurn(Spell):
    """The antenna turns and tilts where it is, on top of its own attitude. Both count to the right."""

    kind: Literal["antenna_turn"] = "antenna_turn"
    receiver: _Receivers = "air"
    turn_deg_s: float = Field(default=3.0, ge=-360, le=360)
    bank_deg: float = Field(default=0.0, ge=-90, le=90)


class PhaseCentre(Instant):
    """An antenna whose carriers are not measured at its stated position. Offsets are forward, left and up."""

    kind: Literal["phase_centre"] = "phase_centre"
    receiver: _Receivers = "air"
    l1_offset_m: tuple[_Small, _Small, _Small] = (0.0, 0.0, 0.0)
    second_offset_m: tuple[_Small, _Small, _Small] = (0.0, 0.0, 0.02)
    l1_variation_m: _Small = 0.0  # the amplitude of the part that varies with elevation
    second_variation_m: _Small = 0.0


class AddedNoise(Spell):
    """More code noise, independent between satellites and bands."""

    kind: Literal["noise"] = "noise"
    satellite: _Satellites = ALL
    receiver: _Receivers = "ground-1"
    sigma_m: float = Field(default=3.0, gt=0, le=1000)
    correlation_time_s: float = Field(default=30.0, ge=0.1, le=86_400)


class AntennaMove(Instant):
    kind: Literal["antenna_move"] = "antenna_move"
    receiver: _Receivers = "ground-1"
    offset_enu_m: tuple[_Rate, _Rate, _Rate] = (0.0, 0.0, -2.0)
    move_s: Seconds = 0.0


class Spoofing(Spell):
    """Every code and carrier jumps to what it would be at another place. The Doppler stays as it is."""

    kind: Literal["spoofing"] = "spoofing"
    receiver: _Receivers = "air"
    offset_enu_m: tuple[_Metres, _Metres, _Metres] = (30.0, -20.0, 20.0)


class ReceiverOutage(Spell):
    """The receiver sends nothing, and has to acquire every signal again afterwards."""

    kind: Literal["receiver_outage"] = "receiver_outage"
    receiver: _Receivers = "ground-1"


class ClockReset(Instant):
    """A flagged step of the receiver's clock: tags, code and carrier all jump."""

    kind: Literal["clock_reset"] = "clock_reset"
    receiver: _Receivers = "ground-1"
    step_ms: int = Field(default=1, ge=-10, le=10)


class LinkOutage(Spell):
    """No broadcast reaches the aircraft."""

    kind: Literal["link_outage"] = "link_outage"
    receiver: _Receivers = ALL


Event = (
    Front | Slip | SecondFrequencyLoss | SignalLoss | WeakSignal | SatelliteClock | Divergence | BadEphemeris
    | Unhealthy | RangeBias | AddedNoise | AntennaMove | ReceiverOutage | ClockReset | LinkOutage
    | Storm | Scintillation | Creep | CarrierMultipath | AntennaTurn | PhaseCentre | ConstellationFault
    | Gradient | Spoofing | ConstellationError
)  # fmt: skip

AnyEvent = Annotated[Event, by_kind(Event)]

# A receiver's own tags stray by 11 ms, and epochs pair up within 25 ms.
_MAX_CLOCK_STEPS_MS = 13


def receivers_of(event: Event, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those of `names` whose measurements an event changes."""
    wanted = ALL if isinstance(event, Front) else getattr(event, "receiver", ALL)
    return tuple(name for name in names if wanted in (ALL, name) or (wanted == GROUND and name.startswith(GROUND)))


def check_receivers(events: tuple[Event, ...], names: tuple[str, ...]) -> None:
    """Raise ValueError for an event that cannot happen to these receivers."""
    steps_ms = dict.fromkeys(names, 0)
    for event in sorted(events, key=lambda event: event.start_s):
        choices = (*names, GROUND, ALL)
        if isinstance(event, Front):
            choices = (*names, GROUND)
        elif isinstance(event, AntennaMove):
            choices = tuple(name for name in choices if name.startswith(GROUND))
        elif isinstance(event, LinkOutage):
            choices = tuple(name for name in choices if not name.startswith(GROUND))
        if (wanted := getattr(event, "receiver", ALL)) not in choices:
            raise ValueError(f"the {event.kind} event names the receiver {wanted!r}; choose from {', '.join(choices)}")
        for name in receivers_of(event, names) if isinstance(event, ClockReset) else ():
            steps_ms[name] += getattr(event, "step_ms", 0)
            if abs(steps_ms[name]) > _MAX_CLOCK_STEPS_MS:
                raise ValueError(f"the clock resets of {name} add up to over {_MAX_CLOCK_STEPS_MS} ms; mix their signs")
