"""The files that `gbas init` writes. A line that starts with "# key =" or "# [" works as it is once uncommented."""

from collections.abc import Sequence

import tomlkit

_SHARED = """\
## With no host, the station runs a broker itself, for this computer only. Name one to serve other computers.
# [broker]
# host = "broker.example.org"
# tls = true
# username = "{account}"   # the password goes in the environment variable GBAS_BROKER_PASSWORD

## Prometheus metrics, and the routes /healthz and /readyz.
# [metrics]
# port = {metrics_port}

## Record everything, for `gbas report`, `gbas replay` and `gbas export`. The oldest data is deleted first.
[recording]
directory = "recordings"
# keep_days = 30
# keep_gb = 20
"""

_RECEIVER_OPTIONS = """\
# unique_id = "e3a1b2c3d4"   # from `gbas receivers`; any other receiver on this port is then refused
# error_model = "error-model.toml"   # from `gbas calibrate`; the default is cautious
"""

_SITE = """\
## A ground facility. Next: `gbas survey site.toml --write`, `gbas doctor site.toml`, `gbas lgf site.toml`.
## Remove the "# " before a setting to use it. Paths are relative to this file.
version = 1
{name}
signing_key = "station.key"   # keep that file secret; aircraft get station.pub
{radio}# mask_deg = 5

## One to four reference receivers; with two or more they check each other.
## A source is a serial port, tcp://HOST:PORT, ntrip://USER@HOST/MOUNTPOINT or a recording.
## Each needs its antenna's position, which `gbas survey` fills in as ecef_m. Or type latitude_deg,
## longitude_deg and height_m, which is above the WGS 84 ellipsoid, or else height_above_sea_m.
## survey_accuracy_m is the 95% bound of that position's error, and is added to the protection levels.
## The survey fills it in too. For a typed position, give its real bound, or 0 if it defines your frame.
{receivers}\
## A final approach, for deviations and alert limits: the threshold, and the far end of the centre line.
## `gbas mark` writes these points, or a landing pad, from where the vehicle stands.
# [[approaches]]
# name = "36C"
# threshold = {{ latitude_deg = 35.0240, longitude_deg = -89.9755, height_m = 76.0 }}
# alignment = {{ latitude_deg = 35.0545, longitude_deg = -89.9762, height_m = 55.0 }}

{shared}"""

_AIRCRAFT = """\
## An airborne client. Next: `gbas doctor aircraft.toml`, `gbas air aircraft.toml`.
## Remove the "# " before a setting to use it. Paths are relative to this file.
version = 1
name = "aircraft"   # each aircraft of a station needs its own
{top}# mode = "auto"   # or sfcs, dfree, ifree
# estimator = "carrier"   # or smoothed: how DFree and IFree are solved
# service = "cat3"   # or cat1, cat3-strict
# val_m = 5   # alert limits of your own, in place of the service's
# lal_m = 3
# nmea = ["tcp://127.0.0.1:10110"]   # for gpsd and moving maps

[receiver]
{source}
{options}{base}
## For an antenna that stands still on a roof: its true position, so that the error is shown.
# [truth]
# latitude_deg = 35.0424
# longitude_deg = -89.9767
# height_m = 73.2

{shared}"""

_STATION_KEY = 'station_key = "station.pub"   # refuse broadcasts that the station has not signed\n'
_CHECK = "check = true   # also bound the receiver's own fix, and leave its signals as they are\n"

_BASE = """
## The RTK base: a serial radio, tcp://HOST:PORT, ntrip://USER@HOST/MOUNTPOINT, a recording, or "mavlink" for what the
## autopilot forwards. Its position is the one that it states, unless you give ecef_m here.
## Without survey_accuracy_m the levels include some metres for that position, except towards a marked pad.
[base]
{source}
# survey_accuracy_m = 0.05   # the position's 95% bound, or 0 if it defines your frame
# virtual_distance_m = 40000   # from a network's virtual base to its real antennas; detected if left out
"""


def _setting(key: str, value: str) -> str:
    return tomlkit.dumps({key: value}).strip()


def _lines(**settings: str | None) -> str:
    return "".join(f"{_setting(key, value)}\n" for key, value in settings.items() if value)


def site_text(name: str, sources: Sequence[str], radio: str | None = None) -> str:
    options = f"survey_accuracy_m = 100.0   # not surveyed yet\n{_RECEIVER_OPTIONS}"
    receivers = "".join(f"[[receivers]]\n{_setting('source', source)}\n{options}\n" for source in sources)
    shared = _SHARED.format(account="station", metrics_port=9120)
    return _SITE.format(name=_setting("name", name), radio=_lines(radio=radio), receivers=receivers, shared=shared)


def aircraft_text(
    station: str, source: str, radio: str | None = None, mavlink: str | None = None, check: bool = False
) -> str:
    top = f"{_setting('station', station)}\n{_STATION_KEY}{_lines(radio=radio, mavlink=mavlink)}"
    return _aircraft_text(top, check, source, "", _SHARED)


def own_base_text(base: str, source: str, mavlink: str | None, check: bool) -> str:
    """An aircraft file with a [base]."""
    broker = "## No broker is needed. Name one to watch the aircraft with `gbas dashboard aircraft.toml`.\n"
    table = _BASE.format(source=_setting("source", base))
    return _aircraft_text(_lines(mavlink=mavlink), check, source, table, broker + _SHARED.partition("\n")[2])


def _aircraft_text(top: str, check: bool, source: str, base: str, shared: str) -> str:
    return _AIRCRAFT.format(
        top=top + ("" if check else "# ") + _CHECK,
        source=_setting("source", source),
        options=_RECEIVER_OPTIONS,
        base=base,
        shared=shared.format(account="aircraft", metrics_port=9121),
    )
