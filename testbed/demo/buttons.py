"""The faults that the demo's buttons launch."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class DemoFault:
    label: str
    hint: str
    event: dict[str, Any]  # as in a scenario file, without its start
    lasts_s: float
    aftermath: str  # what is still to be seen once it is over
    hits_aircraft: bool = False  # or else it hits one satellite


DEMO_FAULTS = {
    # Faster than the waves of the demo's storm, so that it stands out among them.
    "front": DemoFault(
        "Ionosphere front",
        "400 mm/km at 750 m/s, on a high satellite first",
        {"kind": "front", "slope_mm_km": 400, "width_km": 60, "speed_m_s": 750, "grow_s": 10},
        lasts_s=90,
        aftermath="It has passed its first satellite, and may reach others",
    ),
    "clock": DemoFault(
        "Satellite clock step",
        "One satellite's range is 50 m out for 30 s",
        {"kind": "satellite_clock", "step_m": 50, "duration_s": 30},
        lasts_s=30,
        aftermath="The satellite returns once the monitors have been quiet for two minutes",
    ),
    "receiver": DemoFault(
        "Receiver fault",
        "A receiver is 20 m out on one satellite for 40 s",
        {"kind": "range_bias", "receiver": "ground-1", "bias_m": 20, "duration_s": 40},
        lasts_s=40,
        aftermath="The error takes some minutes to decay from the smoothing filters, and stays excluded until then",
    ),
    "frequency": DemoFault(
        "Jam second frequency",
        "{aircraft} has only L1 for 30 s",
        {"kind": "second_frequency_loss", "duration_s": 30},
        lasts_s=30,
        aftermath="The dual-frequency filters start again",
        hits_aircraft=True,
    ),
    "link": DemoFault(
        "Cut the link",
        "No corrections reach {aircraft} for 20 s",
        {"kind": "link_outage", "duration_s": 20},
        lasts_s=20,
        aftermath="The link works again",
        hits_aircraft=True,
    ),
}
