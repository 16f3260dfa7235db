"""An available epoch and its receiver, as the outputs are given them."""

import math

import numpy as np

from gbas_core import gps_time
from gbas_core.geodesy import to_ecef_m
from gbas_core.reasons import Reason
from gbas_core.signals import Estimator, Mode
from gbas_formats.fix import Fix
from hw.sources import ReceiverStatus

FIX = Fix(
    time_s=gps_time.from_week(2369, 518_417.398),
    available=True,
    position_ecef_m=to_ecef_m(math.radians(35.0424), math.radians(-89.9767), 273.25),
    velocity_enu_m_s=np.array([-42.0, 56.0, -3.7]),
    sigma_enu_m=np.array([0.3, 0.4, 0.935]),
    satellites=np.array([1, 4, 11, 20, 31, 32, 67]),
    azimuth_rad=np.radians([10.0, 80, 150, 220, 300, 40, 260]),
    elevation_rad=np.radians([80.0, 20, 35, 15, 40, 25, 55]),
    vpl_m=2.31,
    lpl_m=1.25,
    val_m=10.0,
    lal_m=17.0,
    mode=Mode.IFREE,
    estimator=Estimator.CARRIER,
    reason=Reason.OK,
)
RECEIVER = ReceiverStatus(tells_geoid=True, geoid_m=-27.25, interval_s=0.2, epochs=100)
