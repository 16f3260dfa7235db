"""`gbas survey --reference`, and the position that a base states."""

import asyncio
import gzip
import json
import tomllib

import numpy as np
import pytest
from typer import Typer
from typer.testing import CliRunner

from gbas_core.errors import InputError
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_emulator.ubx import ubx_bytes
from lgf_service.site import load_site
from testbed.cli import init, survey
from tests.support import GBAS, bases, data
from tests.support.streams import caster


def run(module, *arguments):
    app = Typer()
    app.command()(module.command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def truth(name):
    return tomllib.loads((data(name) / "truth.toml").read_text())


def site_of(folder, *sources):
    (folder / "site.toml").write_text("".join(f"[[receivers]]\nsource = '{source}'\n" for source in sources))
    return folder / "site.toml"


def surveyed(folder, name, *options):
    """The rover from the base: its error, the bound that was written, and the report."""
    files = {key: data(name) / file for key, file in truth(name)["files"].items()}
    site = site_of(folder, files["rover"])
    output = run(survey, site, "--reference", files["base"], "--nav", files["nav"], "--write", "--json", *options)
    (antenna,) = load_site(site).receivers
    error_m = np.linalg.norm(np.subtract(antenna.ecef_m, truth(name)["rover_ecef_m"]))
    return error_m, antenna.survey_accuracy_m, json.loads(output)


def at(position_m):
    return "--reference-at=" + ",".join(map(str, position_m))


@pytest.mark.parametrize(("name", "most_m"), [("sichuan-bds", 0.05), ("shanghai-a", 0.1)])
def test_a_given_reference_gives_centimetres(tmp_path, name, most_m):
    error_m, bound_m, report = surveyed(tmp_path, name, at(truth(name)["base_ecef_m"]))
    assert error_m < bound_m < most_m
    assert (report["antennas"][0]["method"], report["reference"]["fixed"]) == ("reference", True)
    assert (report["reference"]["virtual_distance_m"] > 0) == (name == "shanghai-a")
    assert report["antennas"][0]["stated_ecef_m"] and any("Antenna 1 states" in text for text in report["effect"])


def test_rtcm_without_ephemerides_takes_its_week_from_the_other_file():
    rover, base = data("shanghai-a/rover.rtcm3.gz"), data("shanghai-a/base.rtcm3.gz")
    (antenna,) = json.loads(run(survey, rover, "--reference", base, "--json"))["antennas"]
    assert np.linalg.norm(np.subtract(antenna["ecef_m"], truth("shanghai-a")["rover_ecef_m"])) < 0.05


def test_a_base_that_has_placed_itself_is_trusted_only_as_far_as_its_own_fix(tmp_path):
    error_m, bound_m, report = surveyed(tmp_path, "sichuan-bds")
    assert 10 < error_m < bound_m and "names no antenna" in report["effect"][0]


def test_a_rinex_header_needs_a_stated_accuracy(tmp_path):
    assert surveyed(tmp_path, "f9p-santo-domingo")[1] > 1
    error_m, bound_m, _ = surveyed(tmp_path, "f9p-santo-domingo", "--reference-accuracy", 0.2)
    assert error_m < 0.05 and 0.22 < bound_m < 0.25


async def test_a_casters_own_position_is_shown_and_used(tmp_path):
    """The recording is shorter than the default `--minutes`, and the survey ends once the stream has passed it."""
    stream = gzip.decompress(data("stromlo/base.rtcm3.gz").read_bytes())
    site = site_of(tmp_path, bases.written(tmp_path / "rover.rtcm3", bases.epochs("stromlo", "rover")[:200]))
    async with caster(b"ICY 200 OK\r\n" + stream[: len(stream) // 4]) as (address, _):
        options = "--reference", f"ntrip://{address}/STR1", "--nav", data("stromlo/nav.rnx.gz")
        child = await asyncio.create_subprocess_exec(*GBAS, "survey", site, *options, "--write", stdout=-1)
        output = (await child.communicate())[0].decode()
    (antenna,) = load_site(site).receivers
    assert np.linalg.norm(np.subtract(antenna.ecef_m, truth("stromlo")["rover_ecef_m"])) < 0.03
    assert 0.1 < antenna.survey_accuracy_m < 0.13 and "states -4467102.306,2683039.530,-3666949.982" in output


def test_every_antenna_of_a_site_gets_under_5_cm(tmp_path):
    scenario = Scenario().changed(duration_s=900, rate_hz=0.2, systems=["gps", "galileo"], station={"receivers": 3})
    emulation = Emulation(scenario)
    for name in emulation.ground_names:
        (tmp_path / f"{name}.ubx").write_bytes(b"".join(ubx_bytes(emulation, name)))
    *true_m, reference_m = (antenna.position_ecef_m for antenna in emulation.ground_settings().antennas)
    site = site_of(tmp_path, "ground-1.ubx", "ground-2.ubx")
    with pytest.raises(InputError, match="states no position"):
        run(survey, site, "--reference", tmp_path / "ground-3.ubx")
    run(survey, site, "--reference", tmp_path / "ground-3.ubx", at(reference_m), "--write")
    for antenna, at_m in zip(load_site(site).receivers, true_m, strict=True):
        assert np.linalg.norm(np.subtract(antenna.ecef_m, at_m)) < antenna.survey_accuracy_m < 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--reference saitama/base.crx.gz", r"RINEX header, but finds itself 20\d\.\d km from there"),
        ("--reference saitama/base.crx.gz --reference-at=-3937801,3354889,3718468", "from where"),
        ("--reference sichuan-bds/base.rtcm3.gz", "of the same time"),
        ("--reference saitama/rover.crx.gz", "given twice"),
        ("--reference saitama/nav.rnx.gz", "gave no measurements"),
        ("--reference saitama/base.crx.gz --at=-3937780,3354865,3718440", "Remove one"),
        ("--reference-accuracy 1", "Name it with --reference"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_the_file(tmp_path, options, cause):
    site = site_of(tmp_path, data("saitama/rover.crx.gz"))
    before, words = site.read_text(), (data(word) if "/" in word else word for word in options.split())
    with pytest.raises(InputError, match=cause):
        run(survey, site, "--nav", data("saitama/nav.rnx.gz"), "--write", *words)
    assert site.read_text() == before


def test_init_offers_a_steady_position_and_warns_of_a_running_fix(tmp_path):
    bases = "--ground", data("sichuan-bds/base.rtcm3.gz"), "--ground", data("shanghai-a/rover.rtcm3.gz")
    steady, running = (line for line in run(init, tmp_path, *bases, "--air=COM9").splitlines() if " states " in line)
    assert "--at=-1083472.41" in steady and "running fix" in running
