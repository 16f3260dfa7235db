"""Scenario files, `gbas emulate`, and `gbas replay` on what it writes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from gbas_core.errors import InputError
from gbas_core.geodesy import to_enu_m
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import read_folder
from gbas_emulator.scenario import Scenario, built_in_names, load_scenario, scenario_text
from gbas_emulator.settings import write_settings
from gbas_formats.tables.epochs_csv import read_epochs
from lgf_service.site import load_site
from tests.support.replays import run

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("emulated")
    done = run("emulate", SAMPLES / "scenario-v1.toml", "--out", out, "--json")
    assert done.code == 0, done.err
    assert json.loads(done.out)["files"] == sorted(path.name for path in out.glob("[!.]*"))
    return out


def test_replay_opens_the_folder_with_its_truth_settings_and_outages(folder, tmp_path):
    done = run("replay", folder, "--aircraft", "air-2", "--no-report", "--json", "--out", tmp_path)
    summary = json.loads(done.out)
    assert (summary["epochs"], summary["misleading"]) == (70, 0)
    assert summary["vertical_error_m"]["max"] < 3
    available = read_epochs(tmp_path / "epochs.csv").available
    assert (np.flatnonzero(~available[50:]) + 50).tolist() == list(range(58, 66))


def test_writing_over_an_emulation_leaves_none_of_its_files_and_keeps_the_users(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "scenario.toml").write_text("# mine\nduration_s = 2\n[station]\nreceivers = 1\n")
    assert run("emulate", out / "scenario.toml", "--seed", 9, "--out", out).code == 0
    assert [path.name for path in sorted(out.glob("*.ubx"))] == ["air.ubx", "ground-1.ubx"]
    assert (out / "scenario.toml").read_text().startswith("# mine")


def test_a_real_site_file_is_never_overwritten(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    done = run("emulate", "nominal", "--out", tmp_path)
    assert (done.code, (tmp_path / "site.toml").read_text()) == (2, "mine")
    assert "Choose another --out" in done.err


def test_a_version_1_manifest_opens_and_a_newer_or_incomplete_one_is_refused(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    text = (SAMPLES / "emulation-v1.toml").read_text()
    (out / "emulation.toml").write_text(text)
    assert read_folder(out).aircraft[1].link_outages_s == ((1433084455.0, 1433084465.5),)
    (out / "ground-2.ubx").unlink()
    with pytest.raises(InputError, match=r"lacks ground-2\.ubx"):
        read_folder(out)
    (out / "emulation.toml").write_text(text.replace("version = 1", "version = 2"))
    with pytest.raises(InputError, match="Upgrade"):
        read_folder(out)


@pytest.mark.parametrize("name", [*built_in_names(), SAMPLES / "scenario-v1.toml"], ids=lambda name: Path(name).name)
def test_what_is_written_of_a_scenario_reads_back_the_same(name, tmp_path):
    emulation = Emulation(load_scenario(name))
    site, aircraft = write_settings(emulation, tmp_path)
    assert load_site(site).ground_settings() == emulation.ground_settings()
    assert load_aircraft(aircraft[-1]).airborne_settings() == emulation.airborne_settings(emulation.aircraft_names[-1])
    (tmp_path / "again.toml").write_text(scenario_text(emulation.scenario))
    assert load_scenario(tmp_path / "again.toml") == emulation.scenario


def test_an_error_model_file_is_found_beside_the_scenario_and_copied(tmp_path):
    (tmp_path / "roof.toml").write_text("[smoothed_m]\nfloor = 0.3\n")
    (tmp_path / "mine.toml").write_text('[station]\nerror_model = "roof.toml"\n')
    (tmp_path / "out").mkdir()
    site, _ = write_settings(Emulation(load_scenario(tmp_path / "mine.toml")), tmp_path / "out")
    (tmp_path / "roof.toml").unlink()
    assert load_site(site).ground_settings().antennas[0].error_model.smoothed_m(np.array(0.5)) == 0.3


def test_a_csv_trajectory_passes_through_its_rows():
    emulation = Emulation(load_scenario(SAMPLES / "scenario-v1.toml"))
    flown_m = emulation.truth_ecef_m("air-2", emulation.start_s + np.array([0.0, 20, 65]))
    expected_m = [[100.5, 0, 1.5], [200, 40.25, 1.5], [350, 200, 2]]
    np.testing.assert_allclose(to_enu_m(flown_m, emulation.world.origin_ecef_m), expected_m, atol=1e-6)


def test_a_start_with_an_offset_is_civil_time():
    assert Scenario().changed(start="2025-06-04T17:00:00+02:00").start_s == Scenario().start_s + 18


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version = 2", "Upgrade"),
        ("rate_hz = 3", "multiple of 0.05 s"),
        ("rate_hz = 20", "less than or equal to 10"),
        ("duration = 60", "Did you mean duration_s"),
        ("duration_s = 1e9", "less than or equal to 604800"),
        ("start = 1970-01-01T00:00:00", "between the years 2000 and 2099"),
        ("[station]\nreceivers = 5", "less than or equal to 4"),
        ('[station]\nerror_model = "gad-d"', "Did you mean gad-"),
        ('[[events]]\nkind = "fronts"', "Did you mean front"),
        ("[[events]]\nstart_s = 5", "needs a kind"),
        ('[[events]]\nkind = "front"\nslope = 400', "Did you mean slope_mm_km"),
        ('[[events]]\nkind = "front"\nstep_m = 4', "A front takes"),
        ('[[events]]\nkind = "slip"\nsatellite = "R05"', "G01 to G32"),
        ('[[events]]\nkind = "slip"\nsatellite = "G02"', "not in view"),
        ('[[events]]\nkind = "slip"\nstart_s = 1000', "scenario ends at 900 s"),
        ('[[events]]\nkind = "satellite_clock"', "give step_m"),
        ('[[events]]\nkind = "antenna_move"\nreceiver = "air"', "choose from ground-1"),
        ('[[aircraft]]\ntrajectory = { kind = "csv", path = "absent.csv" }', "absent.csv"),
        (
            'rate_hz = 1\n[recording]\nair = "a"\ntruth = "t"\nground = [{ file = "g", ecef_m = [6378137, 0, 0] }]',
            "brings",
        ),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(text, words, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        Emulation(load_scenario(tmp_path / "bad.toml"))


def test_a_misspelt_name_gets_the_right_one():
    with pytest.raises(InputError, match="Did you mean nominal"):
        load_scenario("nomnal")
