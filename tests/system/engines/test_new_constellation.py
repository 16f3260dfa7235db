"""A made-up constellation needs only a row in the table.

Slots are fixed when `gbas_core.signals` is imported, so the row is added in a process of its own, which runs this file.
"""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np


def test_a_new_row_passes_through_the_decoders_and_both_engines():
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "checked\n"), done.stderr


def add_rows():
    """Vega differs from GPS and Galileo in all that it can. Lyra sends GPS's signals and shares its clock."""
    from gbas_core.signal_table import CONSTELLATIONS, Band, Signal

    gps, galileo = CONSTELLATIONS[:2]
    signals = {
        Band.L1: Signal("V2", 1540e6, ("2I",), ubx={0: "2I"}),
        Band.L2: Signal("V6", 1280e6, ("6I",), ubx={4: "6I"}),
    }
    CONSTELLATIONS.append(
        replace(
            galileo, name="Vega", letter="V", prns=40, clock_group="Vega", time_offset_s=14.0, gm_m3_s2=3.98601e14,
            earth_rate_rad_s=7.2921e-5, nominal_orbit=(27.9e6, 60.0), ubx_gnss_id=9, msm_family=119, signals=signals,
        )
    )  # fmt: skip
    CONSTELLATIONS.append(replace(gps, name="Lyra", letter="L", prns=24, ubx_gnss_id=10, msm_family=120))


def check():
    from airborne_client.engine.settings import AirborneSettings
    from gbas_analysis.replay.flying import fly
    from gbas_core.reasons import Action
    from gbas_core.signals import CLOCK_GROUPS, Band, Estimator, Mode, System, satellite_name
    from gbas_emulator.ubx import ubx_bytes
    from gbas_formats.measurements.stream import StreamDecoder
    from tests.support.emulations import emulate, measured

    assert (len(System), CLOCK_GROUPS, satellite_name(141), satellite_name(190)) == (6, 7, "V01", "L10")
    # The ionosphere is thick, so that a wrong frequency would show as an error or an exclusion.
    settings = {"duration_s": 120, "rate_hz": 1, "station": {"receivers": 2}, "ionosphere": {"delay_m": 20}}
    old, alone, every = (
        emulate(**settings, systems=names)
        for names in (["gps", "galileo"], ["vega"], ["gps", "galileo", "vega", "lyra"])
    )
    for mode, estimator in [*((mode, Estimator.SMOOTHED) for mode in Mode), (None, AirborneSettings().estimator)]:
        flights = [fly(emulation, mode=mode, estimator=estimator) for emulation in (old, alone, every)]
        for flown in flights:
            assert (flown.vertical_error_m < flown.vpl_m)[20:].all(), (mode, estimator)
            assert Action.EXCLUDED not in {event.action for event in flown.events}, (mode, estimator)
        assert flights[2].available[-1] and flights[2].vpl_m[-1] < 0.95 * flights[0].vpl_m[-1]

    sent, decoded = measured(every), StreamDecoder().feed(b"".join(ubx_bytes(every, "air"))).observations
    assert {satellite_name(slot)[0] for slot in decoded.satellites.tolist()} == set("GEVL")
    for band in (Band.L1, Band.L2):
        carrier_m = sent.tracks[band].carrier_m[:, np.isin(sent.satellites, decoded.satellites)]
        np.testing.assert_allclose(decoded.tracks[band].carrier_m, carrier_m, rtol=0, atol=1e-4)
    print("checked")


if __name__ == "__main__":
    add_rows()
    check()
