"""The kinds of approach in a campaign, and how each draws its faults."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gbas_analysis.campaign.setting import THRESHOLD_S, View, weighted
from gbas_core.threat import KONNO, ThreatModel
from gbas_emulator.scenario import Scenario

Events = list[dict[str, Any]]
_SETTLED_S = 150.0
# Both bands slip by nearly the same length in all but the first few, so the geometry-free carrier hardly moves.
_SLIPS_CYCLES = ((1, 0), (0, 1), (0.5, 0), (1, 1), (100, 0), (4, 3), (5, 4), (9, 7), (13, 10), (77, 60), (154, 115))
HIDDEN_SLIPS_CYCLES = (
    (0.5, 0.5), (0.5, 0), (0, 0.5), (1, 1), (2, 1.5), (4, 3), (4.5, 3.5), (5, 4), (9, 7), (77, 60), (154, 115),
)  # fmt: skip
# By kind of event and setting: the sizes that are drawn, and that the search keeps within.
SIZES: dict[str, dict[str, tuple[float, float]]] = {
    "creep": {"rate_m_s": (0.0002, 0.2)},
    "carrier_multipath": {"sigma_m": (0.003, 0.03), "correlation_time_s": (5, 1000)},
    "antenna_turn": {"turn_deg_s": (0.5, 90), "bank_deg": (5, 60), "duration_s": (10, 300)},
    "storm": {"amplitude_m": (1, 12), "time_scale_s": (30, 300), "speed_m_s": (100, 750)},
    "scintillation": {"s4": (0.15, 1), "correlation_time_s": (0.3, 3)},
}


class Draw:
    """Random choices for one approach."""

    def __init__(self, rng: np.random.Generator, scenario: Scenario, threat: ThreatModel) -> None:
        self.rng, self.scenario, self.threat = rng, scenario, threat
        # Most faults come late, when the sigmas are smallest.
        self.time_s = self.between(_SETTLED_S if rng.random() < 0.8 else 5.0, scenario.duration_s - 10)

    @cached_property
    def view(self) -> View:
        return View.of(self.scenario, self.time_s)

    def between(self, low: float, high: float) -> float:
        return round(self.rng.uniform(low, high), 1)

    def size(self, low: float, high: float) -> float:
        """Even over the decades: faults just under a monitor's threshold are the dangerous ones."""
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def sizes(self, kind: str, *signed: str) -> dict[str, float]:
        return {key: (self.signed if key in signed else self.size)(*span) for key, span in SIZES[kind].items()}

    def sign(self) -> int:
        return int(self.rng.choice((-1, 1)))

    def signed(self, low: float, high: float) -> float:
        return self.sign() * self.size(low, high)

    def offset_enu_m(self, low: float, high: float) -> list[float]:
        """In any direction."""
        direction = self.rng.standard_normal(3)
        return (self.size(low, high) / np.linalg.norm(direction) * direction).round(2).tolist()

    def satellite(self, or_all: float = 0.0) -> str:
        return "all" if self.rng.random() < or_all else self.view.name(self.view.target(self.rng))

    def reference(self) -> str:
        return str(self.rng.choice(self.scenario.ground_names))

    def receiver(self) -> str:
        return weighted(self.rng, {"air": 2, self.reference(): 1, "ground": 1})

    def event(self, kind: str, **values: Any) -> Events:
        return [{"kind": kind, "start_s": self.time_s} | values]

    def slow_event(self, kind: str, **values: Any) -> Events:
        """One that needs time to grow."""
        return self.event(kind, start_s=self.between(0, self.time_s), **values)


def _front(draw: Draw, threat: ThreatModel) -> Events:
    target = draw.view.target(draw.rng)
    slope, width_m, speed_m_s = threat.draw(draw.rng, float(draw.view.elevation_rad[target]))
    return draw.event(
        "front",
        start_s=0.0,
        arrival_s=draw.time_s,
        satellite=draw.view.name(target),
        receiver=weighted(draw.rng, {"air": 1, "ground": 1}),
        slope_mm_km=draw.sign() * round(slope * 1e6),
        width_km=round(width_m / 1e3, 1),
        speed_m_s=round(speed_m_s),
        heading_deg=draw.between(0, 360),
        depth_km=weighted(draw.rng, {0.0: 1, draw.between(0, width_m / 1e3): 1}),
    )


def _hidden_front(draw: Draw, targets: list[int], *, alone: bool) -> Events:
    """Konno fig. 5: it moves with one end's pierce point, and its edge reaches the other's only at `time_s`."""
    east_m, north_m = draw.view.station_en_m
    receiver = weighted(draw.rng, {"air": 1, "ground": 1})
    steepest_mm_km = float(KONNO.max_slope_m_per_m(0.0, 0.0)) * 1e6
    shared = {
        "start_s": 0.0,
        "arrival_s": draw.time_s,
        "receiver": receiver,
        "slope_mm_km": draw.sign() * round(weighted(draw.rng, {steepest_mm_km: 3, draw.between(35, 400): 1})),
        "width_km": draw.between(25, 100),
        "speed_m_s": 0.0,
        "follow": True,
        "heading_deg": round(math.degrees(math.atan2(east_m, north_m)) + 180 * (receiver == "ground"), 1),
        "depth_km": round(math.hypot(east_m, north_m) / 1e3, 2),
    }
    names = [draw.view.name(target) for target in targets]
    return [{"kind": "front", "satellite": name, "only": [name] * alone} | shared for name in names]


def _storm(draw: Draw) -> Events:
    """A front, and the broken lock that often comes with one. Without any second band the hybrid falls to SFCS."""
    front = FAMILIES[weighted(draw.rng, {"front": 1, "hidden-front": 1, "hidden-pair": 2})].events(draw)
    kind = weighted(draw.rng, {"signal_loss": 1, "second_frequency_loss": 2})
    satellite = weighted(draw.rng, {front[0]["satellite"]: 1, "all": 1})
    receiver = weighted(draw.rng, {"air": 1, "ground": 1, "all": 1})
    return front + draw.slow_event(kind, duration_s=draw.size(2, 600), satellite=satellite, receiver=receiver)


def _slip(draw: Draw) -> Events:
    (l1, second), sign = _SLIPS_CYCLES[draw.rng.integers(len(_SLIPS_CYCLES))], draw.sign()
    where = {"satellite": draw.satellite(or_all=0.1), "receiver": draw.receiver()}
    return draw.event(
        "slip", l1_cycles=sign * l1, second_cycles=sign * second, flagged=draw.rng.random() < 0.2, **where
    )


def _loss(draw: Draw, kind: str) -> Events:
    where = {"satellite": draw.satellite(or_all=0.4), "receiver": draw.receiver()}
    return draw.event(kind, duration_s=draw.size(0.5, 200), **where)


def _satellite_clock(draw: Draw) -> Events:
    sizes = {"step_m": (0.1, 1000), "ramp_m_s": (0.005, 20), "acceleration_m_s2": (0.001, 5)}
    key = weighted(draw.rng, dict.fromkeys(sizes, 1.0))
    return draw.event("satellite_clock", satellite=draw.satellite(), **{key: draw.signed(*sizes[key])})


def _clock_in_outage(draw: Draw) -> Events:
    outage = draw.event("link_outage", start_s=draw.time_s - draw.between(0, 1), duration_s=draw.size(1, 20))
    return _satellite_clock(draw) + outage


def _bad_ephemeris(draw: Draw) -> Events:
    """One that is bad from the start has no predecessor to be compared with, like that of a rising satellite."""
    errors_m = {"along_m": draw.signed(30, 100e3), "across_m": draw.signed(30, 100e3) * (draw.rng.random() < 0.5)}
    start_s = weighted(draw.rng, {0.0: 1, draw.between(1, _SETTLED_S): 1})
    return draw.event("bad_ephemeris", start_s=start_s, satellite=draw.satellite(), **errors_m)


def _range_bias(draw: Draw, receiver: str) -> Events:
    where = {"satellite": draw.satellite(), "receiver": receiver, "carrier": draw.rng.random() < 0.5}
    if draw.rng.random() < 0.5:
        return draw.slow_event("range_bias", ramp_m_s=draw.signed(0.005, 2), **where)
    return draw.event("range_bias", bias_m=draw.signed(0.5, 200), **where)


def _noise(draw: Draw, receiver: str) -> Events:
    size = {"sigma_m": draw.size(0.5, 30), "correlation_time_s": draw.size(1, 100)}
    return draw.event("noise", satellite=draw.satellite(or_all=0.6), receiver=receiver, **size)


def _antenna_move(draw: Draw, receiver: str) -> Events:
    offset_m = draw.offset_enu_m(0.2, 50)
    if draw.rng.random() < 0.5:
        return draw.slow_event("antenna_move", receiver=receiver, offset_enu_m=offset_m, move_s=draw.size(5, 200))
    return draw.event("antenna_move", receiver=receiver, offset_enu_m=offset_m)


def _move_in_outage(draw: Draw) -> Events:
    """The antenna is elsewhere when its receiver has acquired the signals again."""
    receiver = weighted(draw.rng, {"ground": 3, draw.reference(): 1})
    (move,), start_s = _antenna_move(draw, receiver), draw.between(5, draw.time_s)
    kind = weighted(draw.rng, {"receiver_outage": 1, "signal_loss": 1})
    outage = draw.event(kind, start_s=start_s, receiver=receiver, duration_s=draw.size(1, 60))
    if kind == "signal_loss":
        outage[0]["satellite"] = "all"
    return [move | {"start_s": start_s, "move_s": 0.0}, *outage]


def _constellation_fault(draw: Draw) -> Events:
    start_s = weighted(draw.rng, {0.0: 1, draw.between(1, _SETTLED_S): 1})
    system = str(draw.rng.choice(draw.scenario.systems))
    errors = {"along_m": draw.signed(30, 10e3), "alike": draw.rng.random() < 0.3}
    return draw.event("constellation_fault", start_s=start_s, system=system, **errors)


def _constellation_error(draw: Draw, receiver: str) -> Events:
    """Mostly BeiDou's. At the aircraft, the faults of GPS and Galileo are too rare to be bounded at every size."""
    others = {"qzss": 1} if receiver == "air" else {"qzss": 1, "gps": 1, "galileo": 1}
    system = weighted(
        draw.rng, {"beidou": 4} | {name: one for name, one in others.items() if name in draw.scenario.systems}
    )
    sizes = {
        "step_m": draw.signed(0.1, 300),
        "ramp_m_s": draw.signed(0.002, 2),
        "offset_enu_m": draw.offset_enu_m(0.1, 300),
        "drift_enu_m_s": (np.array(draw.offset_enu_m(1, 500)) / 500).round(5).tolist(),
    }
    key = weighted(draw.rng, {"step_m": 1, "ramp_m_s": 1, "offset_enu_m": 3, "drift_enu_m_s": 3})
    fault = {"system": system, "receiver": receiver, "carrier": draw.rng.random() < 0.8, key: sizes[key]}
    if draw.rng.random() < 0.2:
        fault["start_s"] = 0.0
    return draw.event("constellation_error", **fault)


def _one_of(draw: Draw, *families: str) -> Events:
    return FAMILIES[str(draw.rng.choice(families))].events(draw)


def _weak_signal(draw: Draw) -> Events:
    where = {"satellite": draw.satellite(or_all=0.3), "receiver": weighted(draw.rng, {draw.receiver(): 3, "all": 1})}
    return draw.event("weak_signal", drop_db=draw.between(3, 30), **where)


def _slip_pairs(draw: Draw) -> Events:
    """Unflagged, on one satellite, and now and then again soon after."""
    (l1, second), sign = HIDDEN_SLIPS_CYCLES[draw.rng.integers(len(HIDDEN_SLIPS_CYCLES))], draw.sign()
    slip = {
        "satellite": draw.satellite(),
        "receiver": draw.receiver(),
        "l1_cycles": sign * l1,
        "second_cycles": sign * second,
    }
    times_s = draw.time_s + draw.size(1, 30) * np.arange(weighted(draw.rng, {1: 3, 2: 1, 5: 1}))
    return [
        one
        for time_s in times_s[times_s < draw.scenario.duration_s - 5].round(1).tolist()
        for one in draw.event("slip", start_s=time_s, **slip)
    ]


def _creep(draw: Draw, receiver: str) -> Events:
    what = {
        "on": weighted(draw.rng, {"carrier": 4, "code": 1, "both": 1}),
        "band": weighted(draw.rng, {"all": 4, "l1": 1, "second": 1}),
    }
    return draw.slow_event(
        "creep", satellite=draw.satellite(), receiver=receiver, **what, **draw.sizes("creep", "rate_m_s")
    )


def _carrier_multipath(draw: Draw) -> Events:
    where = {"satellite": draw.satellite(or_all=0.5), "receiver": draw.receiver()}
    return draw.slow_event("carrier_multipath", **where, **draw.sizes("carrier_multipath"))


def _antenna_turn(draw: Draw) -> Events:
    return draw.slow_event("antenna_turn", **draw.sizes("antenna_turn", "turn_deg_s", "bank_deg"))


def _wide_storm(draw: Draw) -> Events:
    return draw.slow_event("storm", spread=weighted(draw.rng, {0.0: 1, 0.5: 2}), **draw.sizes("storm"))


def _scintillation(draw: Draw) -> Events:
    fading = draw.slow_event("scintillation", satellite=draw.satellite(or_all=0.7), **draw.sizes("scintillation"))
    return _wide_storm(draw) + fading


def _banked_circuit(rng: np.random.Generator) -> dict[str, Any]:
    """At the approach's 70 m/s, these radii take from 14 to 45 degrees of bank."""
    lap = {"final_m": round(rng.uniform(1000, 5000)), "turn_radius_m": round(rng.uniform(500, 2000))}
    return {"banks": True, "trajectory": {"kind": "circuit", "threshold_s": THRESHOLD_S, "full_stop": True} | lap}


def _unmodelled_noise(draw: Draw) -> dict[str, Any]:
    """The code keeps the model's raw sigma, but not its tails or its correlation time. The carrier is also noisier."""
    return {
        "noise": {
            "tail_weight": draw.size(0.03, 0.2),
            "code_correlation_time_s": draw.size(1, 3000),
            "code_bias_m": draw.size(0.03, 0.3),
        },
        "carrier_multipath": {"sigma_m": draw.size(0.002, 0.008), "correlation_time_s": draw.size(2, 10_000)},
    }


def _phase_biases(draw: Draw) -> Events:
    """Unflagged parts of a cycle on up to four satellites from the start, as between unlike receivers."""
    cycles = weighted(draw.rng, {0.5: 1, 0.25: 1, -0.25: 1})
    l1, second = weighted(draw.rng, {(cycles, 0.0): 1, (0.0, cycles): 2, (cycles, cycles): 1})
    bias = {"kind": "slip", "receiver": draw.receiver(), "l1_cycles": l1, "second_cycles": second}
    return [bias | {"satellite": name} for name in sorted({draw.satellite() for _ in range(draw.rng.integers(1, 5))})]


def _standing_multipath(draw: Draw) -> Events:
    where = {"start_s": 0.0, "satellite": draw.satellite(or_all=0.5), "receiver": draw.receiver()}
    return draw.event("carrier_multipath", sigma_m=draw.size(0.003, 0.04), correlation_time_s=86_400, **where)


def _unlike_antennas(draw: Draw) -> Events:
    """Phase centres that differ by up to 3 cm between the bands. Half the time the antenna also turns and tilts."""
    l1_m, apart_m, variations_m = draw.rng.uniform(-1, 1, (3, 3)) * [
        (0.005, 0.005, 0.02),
        (0.01, 0.01, 0.03),
        (0.01,) * 3,
    ]
    centre = {
        "kind": "phase_centre",
        "l1_offset_m": l1_m.round(4).tolist(),
        "second_offset_m": (l1_m + apart_m).round(4).tolist(),
        "l1_variation_m": round(variations_m[0], 4),
        "second_variation_m": round(variations_m[1], 4),
    }
    return [centre] + (_antenna_turn(draw) if draw.rng.random() < 0.5 else [])


def _steep_gradient(draw: Draw) -> Events:
    """Half move with the pierce point from the start, so that the delay is steady and no rate monitor sees it."""
    (front,) = _front(draw, KONNO)
    steady = {"follow": True, "speed_m_s": 0, "depth_km": front["width_km"] / 2} if draw.rng.random() < 0.5 else {}
    return [front | steady | {"slope_mm_km": round(draw.signed(50, 2000))}]


def _many_slips(draw: Draw) -> Events:
    """Unflagged, on three satellites or on all, each by its own few cycles on each band."""
    names = [draw.view.name(index) for index in draw.rng.permutation(len(draw.view.satellites))]
    most, receiver = weighted(draw.rng, {2: 3, 10: 1}), draw.receiver()
    slips: Events = []
    for name in names[: weighted(draw.rng, {3: 1, len(names): 2})]:
        l1, second = draw.rng.integers(-most, most + 1, 2).tolist()
        slips += draw.event("slip", satellite=name, receiver=receiver, l1_cycles=l1, second_cycles=second)
    return slips


def _slow_rate(draw: Draw) -> dict[str, Any]:
    return {"rate_hz": weighted(draw.rng, {2.0: 1, 0.2: 1, 0.1: 1})}


def _ranges_alike(draw: Draw) -> Events:
    """On the lowest satellites. A smaller bias cannot be told from a move, and is a known limit."""
    low = draw.view.elevation_rad.argsort().argsort() < draw.rng.integers(2, 5)
    bias_m = min(draw.size(10, 100) / max(draw.view.shown_sigmas(low.astype(float)), 1e-9), 1000)
    bias = {"receiver": "air", "bias_m": round(draw.sign() * bias_m, 1), "carrier": draw.rng.random() < 0.5}
    names = map(draw.view.name, np.flatnonzero(low).tolist())
    return [one for name in names for one in draw.event("range_bias", satellite=name, **bias)]


def _spoofing(draw: Draw) -> Events:
    lasting = {"duration_s": draw.size(1, 100)} if draw.rng.random() < 0.3 else {}
    return draw.event("spoofing", offset_enu_m=draw.offset_enu_m(5, 5000), **lasting)


def _wide_gradient(draw: Draw) -> Events:
    """Along the line to the station, where it does most harm. Half are there from the start."""
    heading_deg = round(math.degrees(math.atan2(*draw.view.station_en_m)), 1)
    start_s = weighted(draw.rng, {0.0: 1, draw.between(1, _SETTLED_S): 1})
    return draw.event("gradient", start_s=start_s, slope_mm_km=round(draw.signed(50, 400)), heading_deg=heading_deg)


def _survey_error(draw: Draw) -> dict[str, Any]:
    error_m = draw.offset_enu_m(0.1, 5)
    survey = {"survey_error_enu_m": error_m, "survey_accuracy_m": math.ceil(10 * math.hypot(*error_m)) / 10}
    return {"station": draw.scenario.station.model_dump() | survey}


@dataclass(frozen=True, slots=True)
class Family:
    weight: int  # its share of the approaches, relative to the other families
    events: Callable[[Draw], Events]
    # What may go undetected: "none" for events that no monitor is meant to report.
    threat: Literal["none", "front", "reference", "other"] = "other"
    carrier: bool = False  # aimed at the carrier estimator
    aircraft: Callable[[np.random.Generator], dict[str, Any]] = lambda rng: {}  # changes to the straight approach
    often_lone: bool = False  # about half of its stations have one reference receiver
    pad: bool = False  # a drone at a pad flies in place of that approach
    whole_sky: bool = False  # with BeiDou, and mostly with all four constellations
    errors: Callable[[Draw], dict[str, Any]] = lambda draw: {}  # changes to the scenario's own tables


FAMILIES = {
    "nominal": Family(6, lambda draw: [], "none"),
    "front": Family(10, lambda draw: _front(draw, KONNO), "front"),
    "threat-front": Family(3, lambda draw: _front(draw, draw.threat), "front"),
    "hidden-front": Family(5, lambda draw: _hidden_front(draw, [draw.view.target(draw.rng)], alone=False), "front"),
    "hidden-pair": Family(6, lambda draw: _hidden_front(draw, draw.view.target_pair(draw.rng), alone=True), "front"),
    "storm": Family(3, _storm, "front"),
    "slip": Family(3, _slip, "none"),
    "second-frequency-loss": Family(3, lambda draw: _loss(draw, "second_frequency_loss"), "none"),
    "signal-loss": Family(2, lambda draw: _loss(draw, "signal_loss"), "none"),
    "weak-signal": Family(2, _weak_signal),
    "satellite-clock": Family(4, _satellite_clock),
    "clock-in-outage": Family(2, _clock_in_outage),
    "divergence": Family(
        3, lambda draw: draw.slow_event("divergence", satellite=draw.satellite(), rate_m_s=draw.signed(0.005, 2))
    ),
    "bad-ephemeris": Family(3, _bad_ephemeris),
    "unhealthy": Family(
        1, lambda draw: draw.event("unhealthy", start_s=draw.between(1, 200), satellite=draw.satellite())
    ),
    "reference-bias": Family(3, lambda draw: _range_bias(draw, draw.reference()), "reference"),
    "reference-noise": Family(2, lambda draw: _noise(draw, draw.reference()), "reference"),
    "antenna-move": Family(3, lambda draw: _antenna_move(draw, draw.reference()), "reference"),
    "station-move": Family(3, lambda draw: _antenna_move(draw, "ground"), often_lone=True),
    "move-in-outage": Family(3, _move_in_outage, often_lone=True),
    "constellation-fault": Family(2, _constellation_fault),
    "airborne-bias": Family(3, lambda draw: _range_bias(draw, "air")),
    "airborne-noise": Family(2, lambda draw: _noise(draw, "air")),
    "receiver-outage": Family(
        2, lambda draw: draw.event("receiver_outage", receiver=draw.receiver(), duration_s=draw.size(0.5, 200)), "none"
    ),
    "clock-reset": Family(
        2,
        lambda draw: draw.event("clock_reset", receiver=draw.receiver(), step_ms=round(draw.signed(1, 10))),
        "none",
    ),
    "link-outage": Family(2, lambda draw: draw.event("link_outage", duration_s=draw.size(0.5, 60)), "none"),
    "carrier-multipath": Family(2, _carrier_multipath, carrier=True),
    "banked-turns": Family(3, lambda draw: [], "none", carrier=True, aircraft=_banked_circuit),
    "antenna-turn": Family(2, _antenna_turn, "none", carrier=True),
    "slip-pair": Family(4, _slip_pairs, "none", carrier=True),
    "creep": Family(5, lambda draw: _creep(draw, weighted(draw.rng, {"air": 2, "ground": 1})), carrier=True),
    "reference-creep": Family(2, lambda draw: _creep(draw, draw.reference()), "reference", carrier=True),
    "wide-storm": Family(4, _wide_storm, "front", carrier=True),
    "scintillation": Family(3, _scintillation, "front", carrier=True),
    "unmodelled-noise": Family(4, lambda draw: [], "none", errors=_unmodelled_noise),
    "many-slips": Family(3, _many_slips, "none", carrier=True, errors=_slow_rate),
    "ranges-alike": Family(3, _ranges_alike),
    "spoofing": Family(2, _spoofing),
    "wide-gradient": Family(3, _wide_gradient, "front", aircraft=lambda rng: {"mode": "auto"}),
    "survey-error": Family(2, lambda draw: [], "none", often_lone=True, errors=_survey_error),
    "pad": Family(2, lambda draw: [], "none", carrier=True, pad=True),
    "pad-noise": Family(3, lambda draw: [], "none", carrier=True, pad=True, errors=_unmodelled_noise),
    "pad-phase-bias": Family(3, _phase_biases, "none", carrier=True, pad=True),
    "pad-multipath": Family(3, _standing_multipath, "none", carrier=True, pad=True),
    "pad-antenna": Family(3, _unlike_antennas, "none", carrier=True, pad=True),
    "pad-slip": Family(2, _slip_pairs, "none", carrier=True, pad=True),
    "pad-gradient": Family(3, _steep_gradient, "front", carrier=True, pad=True),
    "sky": Family(2, lambda draw: [], "none", whole_sky=True),
    "sky-front": Family(2, lambda draw: _one_of(draw, "front", "hidden-pair", "storm"), "front", whole_sky=True),
    "sky-satellite": Family(
        2, lambda draw: _one_of(draw, "satellite-clock", "bad-ephemeris", "airborne-bias", "creep"), whole_sky=True
    ),
    "sky-orbits": Family(1, _constellation_fault, whole_sky=True),
    "sky-in-space": Family(1, lambda draw: _constellation_error(draw, "all"), whole_sky=True),
    "sky-reference": Family(1, lambda draw: _constellation_error(draw, draw.reference()), "reference", whole_sky=True),
    "sky-airborne": Family(2, lambda draw: _constellation_error(draw, "air"), whole_sky=True),
    "sky-pad": Family(1, lambda draw: [], "none", carrier=True, pad=True, whole_sky=True),
    "sky-pad-airborne": Family(
        2, lambda draw: _constellation_error(draw, "air"), carrier=True, pad=True, whole_sky=True
    ),
}
