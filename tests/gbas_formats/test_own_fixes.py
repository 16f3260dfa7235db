import gzip
from datetime import datetime

import numpy as np
import pytest
from pynmeagps import calc_checksum
from pyubx2 import GET, UBXMessage

from gbas_core import gps_time
from gbas_core.geodesy import to_geodetic
from gbas_core.tracks import OwnFix, PositionTrack
from gbas_formats.own_fixes import OwnFixDecoder, read_own_fixes

NEAR_S = gps_time.from_utc(datetime(2025, 6, 7, 23, 59, 59))  # the GPS week has already turned


def gga(clock="235959.20", quality=4, heights="120.500,M,-27.250,M", place="3502.5440000,S,08958.6020000,W"):
    text = f"GNGGA,{clock},{place},{quality},12,0.6,{heights},1.0,0000"
    return f"${text}*{calc_checksum(text)}\r\n".encode()


def pvt(**changes):
    values = {"iTOW": 604_799_800, "fixType": 3, "gnssFixOk": 1, "carrSoln": 2, "height": 93_250, "hMSL": 120_500}
    return UBXMessage("NAV", "NAV-PVT", GET, **values | {"lat": -35.0424, "lon": -89.9767} | changes).serialize()


def decode(*frames):
    return OwnFixDecoder().decode(frames, NEAR_S)


@pytest.mark.parametrize(
    ("frame", "after_s"), [(gga(), 0.2), (gga("000001.00"), 2.0), (pvt(), -17.2), (pvt(iTOW=17_400), 0.4)]
)
def test_a_fix_is_in_gps_time_and_above_the_ellipsoid_across_the_end_of_a_day_or_a_week(frame, after_s):
    (fix,) = decode(frame)
    latitude_rad, longitude_rad, height_m = to_geodetic(fix.position_ecef_m)
    assert fix.fixed and fix.time_s - NEAR_S == pytest.approx(after_s, abs=1e-5)
    assert (*np.degrees([latitude_rad, longitude_rad]), height_m) == pytest.approx(
        (-35.0424, -89.9767, 93.25), abs=1e-6
    )


@pytest.mark.parametrize("frame", [gga(quality=5), gga(quality=1), pvt(carrSoln=1), pvt(carrSoln=0)])
def test_only_fixed_integers_are_a_claim(frame):
    assert [fix.fixed for fix in decode(frame)] == [False]


def test_what_holds_no_position_gives_none():
    broken = gga(quality=0), gga(clock=""), gga(place=",,,"), gga(heights="nan,M,0,M"), gga(heights="x"), gga("9999inf")
    assert decode(*broken, b"$GNGGA,1*00\r\n", pvt(fixType=0), pvt(gnssFixOk=0), pvt()[:30]) == []


def test_a_recording_is_read_whole_and_gga_gives_way_to_nav_pvt(tmp_path):
    path = tmp_path / "rover.ubx.gz"
    path.write_bytes(gzip.compress(gga("235958.00") + b"noise" + pvt(iTOW=17_000) + gga("000000.00")))
    assert (read_own_fixes(path, NEAR_S).time_s - NEAR_S).tolist() == [-1, 0]


def test_a_position_is_neither_held_over_nor_interpolated():
    track = PositionTrack.of([OwnFix(time_s, (time_s, 0, 0), True) for time_s in (10.0, 10.4)])
    found = track.at_epochs(np.array([9.8, 9.99, 10.2, 10.42, 10.6]))
    np.testing.assert_array_equal(found.position_ecef_m[:, 0], [np.nan, 10, np.nan, 10.4, np.nan])
    assert found.fixed.tolist() == [False, True, False, True, False] and PositionTrack.of([]).fix_at(10.0) is None
