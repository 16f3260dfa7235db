import numpy as np

from gbas_analysis.screening.hidden_front import SCENARIO, compare_modes
from gbas_core.orbits import geometric_range
from gbas_core.signals import SLOT_BY_NAME
from gbas_core.threat import LEE_CONUS
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import load_scenario
from tests.support.threats import contains


def test_the_front_is_within_lees_model():
    emulation = Emulation(load_scenario(SCENARIO))
    front, world = emulation.scenario.events[0], emulation.world
    hit = np.array([SLOT_BY_NAME["G03"], SLOT_BY_NAME["G22"]])
    site_m = np.array(world.station.reference_ecef_m)
    direction = geometric_range(world.motion(hit, world.start_s + np.array([0.0, 450.0])).position_ecef_m, site_m)[1]
    elevation_rad = np.arcsin(direction @ world.station.approaches[0].axes[2])
    assert contains(LEE_CONUS, front.slope_mm_km / 1e6, front.width_km * 1e3, front.speed_m_s, elevation_rad).all()


def test_only_unscreened_sfcs_is_available_with_a_hazardous_error():
    rows = {(row.satellites, row.mode): row for row in compare_modes()}
    unscreened = rows.pop(("Six", "SFCS"))
    assert unscreened.hazardous >= 10
    assert unscreened.error_m > 24
    assert [key for key, row in rows.items() if row.hazardous] == []
    assert [key for key, row in rows.items() if row.misleading and "SFCS" not in row.mode] == []
    assert rows["All in view", "Screened SFCS"].availability > 0.9
    assert rows["All in view", "Hybrid"].availability > 0.9
