"""What each event does to a receiver's measurements, whether those are emulated or real."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, enu_axes
from gbas_core.observations import Observations, Track
from gbas_core.orbits import geometric_range
from gbas_core.signals import LIGHT_M_S, RANGING_BANDS, SLOT_BY_NAME, Band, System, iono_scale, systems_of, wavelength_m
from gbas_emulator import events as kinds
from gbas_emulator.attitude import TurnedAntenna, shift_phase_centre
from gbas_emulator.draws import Draws
from gbas_emulator.events import ALL, GROUND, HIGHEST, Event
from gbas_emulator.fronts import PlacedFront, gradient_delay
from gbas_emulator.noise import UnevenGaussMarkov
from gbas_emulator.storms import Fading, Waves
from gbas_emulator.tracking import LOCK_COUNTER_TOP_S, acquire, weaken
from gbas_emulator.world import Stretch, World


@dataclass(frozen=True, slots=True)
class Placed:
    """An event, tied to its satellite."""

    event: Event
    satellite: int | None  # None for all
    front: PlacedFront | None


def place(event: Event, world: World) -> Placed:
    name = getattr(event, "satellite", ALL)
    if name == ALL:
        return Placed(event, None, None)
    arrival_s = getattr(event, "arrival_s", None)
    sky = world.motion(
        world.satellites, np.array([world.start_s + (event.start_s if arrival_s is None else arrival_s)])
    )
    _, direction = geometric_range(sky.position_ecef_m[0], np.array(world.origin_ecef_m))
    height = np.nan_to_num(direction @ enu_axes(world.origin_ecef_m)[2], nan=-1.0)
    in_view = world.satellites[height > 0].tolist()
    satellite = int(world.satellites[height.argmax()]) if name == HIGHEST else SLOT_BY_NAME[name]
    if satellite not in in_view:
        choices = ", ".join(other for other, slot in SLOT_BY_NAME.items() if slot in in_view)
        raise InputError(
            f"The {event.kind} event names the satellite {name}, which is not in view at its time. "
            f'Choose "highest", or one of {choices}.'
        )
    return Placed(event, satellite, PlacedFront.place(event, world, satellite) if event.kind == "front" else None)


def sharers(event: Event, receiver: str) -> str:
    """Who meets the same ionosphere: all in a storm, and the station's close antennas in scintillation."""
    if isinstance(event, kinds.Storm):
        return ALL
    return GROUND if receiver.startswith(GROUND) else receiver


class Fault:
    """One event at one receiver. It must see that receiver's epochs in order."""

    def __init__(self, placed: Placed, station_ecef_m: Position, draws: Draws, shared_draws: Draws) -> None:
        """`shared_draws` is the same for the receivers that `sharers` puts together."""
        self._placed = placed
        self._station_ecef_m = station_ecef_m
        self._draws = draws
        self._new_cycles = draws.integers(-40, 40, len(RANGING_BANDS))
        self._inverted = draws.integers(0, 2, len(RANGING_BANDS))
        self._last_s = -np.inf
        self._ionosphere: PlacedFront | Waves | None = placed.front
        event = placed.event
        self._noise = UnevenGaussMarkov(getattr(event, "correlation_time_s", np.inf), (len(RANGING_BANDS),), draws)
        match event:
            case kinds.Storm():
                self._ionosphere = Waves(event, station_ecef_m, shared_draws)
            case kinds.Scintillation():
                self._fading = Fading(event, shared_draws, draws)
            case kinds.AntennaTurn():
                self._antenna = TurnedAntenna(draws)

    def apply(self, stretch: Stretch, sent: Bools) -> None:
        """Change the measurements in place, and clear `sent` (T,) for the epochs that are lost."""
        event = self._placed.event
        first = int(np.searchsorted(stretch.elapsed_s, event.start_s))
        if first == len(stretch):
            return
        stretch = stretch.take(slice(first, None))
        observations, satellites = stretch.observations, stretch.observations.satellites
        since_s = stretch.elapsed_s[:, None] - event.start_s
        chosen = (satellites == self._placed.satellite) | (self._placed.satellite is None)
        active = chosen & (stretch.elapsed_s[:, None] < event.end_s)
        match event:
            case kinds.Front() | kinds.Storm() if self._ionosphere:
                _add_ionosphere(observations, *self._ionosphere.delay(stretch))
            case kinds.Gradient():
                _add_ionosphere(observations, *gradient_delay(event, stretch, self._station_ecef_m))
            case kinds.Scintillation():
                self._fading.apply(stretch, active)
            case kinds.AntennaTurn():
                self._antenna.turn_by(stretch, event)
            case kinds.AddedNoise() | kinds.CarrierMultipath():
                self._add_noise(stretch, active * event.sigma_m, carrier=event.kind == "carrier_multipath")
            case kinds.WeakSignal():
                weaken(observations, dict.fromkeys(observations.tracks, active * event.drop_db), self._draws)
            case kinds.ClockReset():
                observations.time_s[...] += event.step_ms / 1000
                observations.clock_reset[0] |= self._last_s < event.start_s
                _lengthen(observations, LIGHT_M_S * event.step_ms / 1000, 0.0)
            case kinds.SignalLoss() | kinds.SecondFrequencyLoss() | kinds.ReceiverOutage():
                self._lose(stretch, chosen, keep_l1=event.kind == "second_frequency_loss")
                if event.kind == "receiver_outage":
                    sent[first:] &= stretch.elapsed_s >= event.end_s
            case _:
                _misrange(stretch, event, chosen, active, since_s)
        self._last_s = stretch.elapsed_s[-1]

    def _lose(self, stretch: Stretch, chosen: Bools, keep_l1: bool) -> None:
        satellites = stretch.observations.satellites
        back_s = np.where(chosen, stretch.elapsed_s[:, None] - self._placed.event.end_s, np.inf)
        for band, track in stretch.observations.tracks.items():
            if not (keep_l1 and band == Band.L1):
                length_m, row = wavelength_m(band, satellites), RANGING_BANDS.index(band)
                track.carrier_m[...] += chosen * length_m * self._new_cycles[row, satellites]
                acquire(track, back_s, length_m, self._inverted[row, satellites])

    def _add_noise(self, stretch: Stretch, sigma_m: Floats, *, carrier: bool) -> None:
        noise = self._noise.draw(stretch.elapsed_s, stretch.observations.satellites)
        for band, track in stretch.observations.tracks.items():
            (track.carrier_m if carrier else track.code_m)[...] += sigma_m * noise[:, RANGING_BANDS.index(band)]


def copied(observations: Observations) -> Observations:
    tracks = {band: Track(*(array.copy() for array in track.arrays())) for band, track in observations.tracks.items()}
    return Observations(observations.time_s.copy(), observations.satellites, tracks, observations.clock_reset.copy())


def _misrange(stretch: Stretch, event: Event, chosen: Bools, active: Bools, since_s: Floats) -> None:
    """The events that need no memory."""
    observations = stretch.observations
    match event:
        case kinds.SatelliteClock():
            rate_m_s = event.ramp_m_s + event.acceleration_m_s2 * since_s
            error_m = event.step_m + 0.5 * (event.ramp_m_s + rate_m_s) * since_s
            _lengthen(observations, active * error_m, active * rate_m_s)
        case kinds.RangeBias():
            error_m = active * (event.bias_m + event.ramp_m_s * since_s)
            _lengthen(observations, error_m, np.where(active, event.ramp_m_s, 0.0), carrier=event.carrier)
        case kinds.Divergence() if Band.L1 in observations.tracks:
            observations.tracks[Band.L1].code_m[...] += active * event.rate_m_s * since_s
        case kinds.Creep():
            _creep(observations, event, chosen, since_s)
        case kinds.Slip():
            _slip(observations, event, chosen, since_s)
        case kinds.Spoofing():
            _spoof(stretch, event, active)
        case kinds.ConstellationError():
            _mislead_constellation(stretch, event, active, since_s)
        case kinds.PhaseCentre():
            shift_phase_centre(stretch, event)
        case kinds.AntennaMove():
            _move_antenna(stretch, event, since_s)


def _lengthen(
    observations: Observations, error_m: Floats | float, rate_m_s: Floats | float, *, carrier: bool = True
) -> None:
    for track in observations.tracks.values():
        track.code_m[...] += error_m
        if carrier:
            track.carrier_m[...] += error_m
            track.range_rate_m_s[...] += rate_m_s


def _add_ionosphere(observations: Observations, delay_m: Floats, rate_m_s: Floats) -> None:
    for band, track in observations.tracks.items():
        ratio = iono_scale(observations.satellites, band)
        track.code_m[...] += ratio * delay_m
        track.carrier_m[...] -= ratio * delay_m
        track.range_rate_m_s[...] -= ratio * rate_m_s


def _creep(observations: Observations, creep: kinds.Creep, chosen: Bools, since_s: Floats) -> None:
    lasts_s, rate_m_s = creep.end_s - creep.start_s, chosen * creep.rate_m_s
    error_m = rate_m_s * np.minimum(since_s, lasts_s)
    for band, track in observations.tracks.items():
        if creep.band not in (ALL, "l1" if band == Band.L1 else "second"):
            continue
        if creep.on != "carrier":
            track.code_m[...] += error_m
        if creep.on != "code":
            track.carrier_m[...] += error_m
            track.range_rate_m_s[...] += rate_m_s * (since_s < lasts_s)


def _slip(observations: Observations, slip: kinds.Slip, chosen: Bools, since_s: Floats) -> None:
    for band, track in observations.tracks.items():
        cycles = slip.l1_cycles if band == Band.L1 else slip.second_cycles
        track.carrier_m[...] += chosen * cycles * wavelength_m(band, observations.satellites)
        if cycles and slip.flagged:
            counting = chosen & (since_s < LOCK_COUNTER_TOP_S) & np.isfinite(track.code_m)
            np.fmin(track.lock_s, since_s, out=track.lock_s, where=counting)


def _move_antenna(stretch: Stretch, move: kinds.AntennaMove, since_s: Floats) -> None:
    _, direction = geometric_range(stretch.satellite_ecef_m, stretch.antenna_ecef_m[:, None])
    whole_m = -np.nan_to_num(direction @ (np.array(move.offset_enu_m) @ enu_axes(stretch.antenna_ecef_m[0])))
    if move.move_s:
        rate_m_s = (since_s < move.move_s) * whole_m / move.move_s
        _lengthen(stretch.observations, np.minimum(since_s / move.move_s, 1) * whole_m, rate_m_s)
    else:
        _lengthen(stretch.observations, whole_m, 0.0)


def _spoof(stretch: Stretch, spoofing: kinds.Spoofing, active: Bools) -> None:
    there_m = stretch.antenna_ecef_m + np.array(spoofing.offset_enu_m) @ enu_axes(stretch.antenna_ecef_m)
    false_m, true_m = (
        geometric_range(stretch.satellite_ecef_m, antenna_m[:, None])[0]
        for antenna_m in (there_m, stretch.antenna_ecef_m)
    )
    _lengthen(stretch.observations, np.where(active, np.nan_to_num(false_m - true_m), 0.0), 0.0)


def _mislead_constellation(stretch: Stretch, event: kinds.ConstellationError, active: Bools, since_s: Floats) -> None:
    active = active & (systems_of(stretch.observations.satellites) == System[event.system.upper()])
    towards = np.nan_to_num(stretch.direction_enu())
    rate_m_s = active * (event.ramp_m_s - towards @ np.array(event.drift_enu_m_s))
    error_m = active * (event.step_m - towards @ np.array(event.offset_enu_m)) + rate_m_s * since_s
    _lengthen(stretch.observations, error_m, rate_m_s, carrier=event.carrier)
