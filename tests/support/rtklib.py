"""RTKLIB's kinematic solution of a real pair, with its default integer fixing: the carrier estimator's yardstick."""

import shutil
import subprocess
from datetime import datetime

import numpy as np

from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import from_week
from gbas_core.signals import System, systems_of
from gbas_formats.measurements.files import open_bytes
from gbas_formats.rinex.writing import Contents, Installation, observation_lines
from tests.support import data, program
from tests.support.pairs import STREAMED, load

OPTIONS = "pos1-ionoopt=brdc\npos1-tropopt=saas\nout-timeform=tow\n"
# RTKLIB fixes less often when it is given all four constellations, so it gets BeiDou only where GPS is absent.
_GPS_AND_GALILEO, _BEIDOU = 9, 32


def position_file_text(name, scratch):
    pair, files = load(name), [scratch / file for file in ("rover.obs", "base.obs", "pair.nav")]
    for end, file in zip(("rover", "base", "nav"), files, strict=True):
        if name in STREAMED and end != "nav":
            block = getattr(pair, end)
            lines = observation_lines([block], Contents([block]), Installation(marker=end), datetime(2020, 1, 1))
            file.write_text("".join(lines))
        else:
            with open_bytes(data(name) / pair.truth["files"][end]) as packed, file.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
    systems = _GPS_AND_GALILEO if System.GPS in systems_of(pair.rover.satellites) else _BEIDOU
    (scratch / "rtk.conf").write_text(f"pos1-navsys={systems}\n{OPTIONS}")
    options = ["-k", scratch / "rtk.conf", "-p", 2, "-f", 2, "-m", 15, "-e", "-r", *pair.truth["base_ecef_m"]]
    return subprocess.run([program("rnx2rtkp"), *map(str, options), *files], capture_output=True, text=True).stdout


def fixed_errors_m(name, scratch):
    """(T, 3) east, north and up at the rover's epochs; NaN where RTKLIB has no fix."""
    pair = load(name)
    rows = np.loadtxt(position_file_text(name, scratch).splitlines(), comments="%", usecols=range(6))
    rows = rows[rows[:, 5] == 1]
    epochs = np.searchsorted(pair.rover.time_s, from_week(rows[:, 0], rows[:, 1]) - 0.1)
    error_m = np.full((len(pair.rover), 3), np.nan)
    error_m[epochs] = to_enu_m(rows[:, 2:5], pair.rover_ecef_m[epochs])
    return error_m
