"""gbas mark: what it measures, what it refuses, and that the rest of the file stays."""

import asyncio
import errno
import os
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from airborne_client.aircraft import Aircraft
from gbas_core.errors import InputError
from gbas_core.geodesy import from_enu_m, length, to_enu_m
from gbas_core.gps_time import WEEK_S
from gbas_core.reasons import Reason
from gbas_formats.tables.epochs_csv import HEADER, format_rows
from gbas_runtime.recording.layout import EPOCHS, MANIFEST, Manifest
from lgf_service.site import load_site
from testbed.site_setup.saving import overwrite
from testbed.site_setup.vehicle_position import LiveSolutions
from tests.support.flights import MEMPHIS_M, some_epochs
from tests.support.replays import refusal, run, summary, xyz

SITE = f'# Zürich\nname = "field"\n\n[[receivers]]\nsource = "a.ubx"  # roof\necef_m = [{xyz(MEMPHIS_M)}]\n'
METRICS = "\n[metrics]\nport = 9120"


def standing(enu_m, lost=(), station_m=MEMPHIS_M):
    """Thirty seconds. Where the service is lost, the position is 40 m off."""
    position_m, reason = from_enu_m(np.broadcast_to(enu_m, (30, 3)), MEMPHIS_M), np.zeros(30, np.uint8)
    position_m[list(lost)] += 40
    reason[list(lost)] = Reason.VPL_OVER_LIMIT
    return some_epochs(range(30), position_ecef_m=position_m, reason=reason, distance_m=length(position_m - station_m))


def files(folder, epochs, site=SITE):
    (folder / "epochs.csv").write_text(HEADER + format_rows(epochs))
    if site is not None:
        (folder / "site.toml").write_bytes(site if isinstance(site, bytes) else site.encode())
    return folder / "site.toml", folder / "epochs.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_pad_is_added_from_the_available_solutions_and_every_byte_stays(tmp_path, encoding, line_end):
    before = (SITE + METRICS).replace("\n", line_end).encode(encoding)
    site, epochs = files(tmp_path, standing((30, 5, 1), lost=(25, 29)), before)
    found = summary("mark", "pad", site, epochs, "--name", 'Łąka "1"', "--antenna-height", 0.25)
    (pad,) = load_site(site).ground_settings().station.approaches
    assert (pad.name, pad.glide_path_deg, found["solutions"]) == ('Łąka "1"', 90, 9)
    assert to_enu_m(pad.threshold_ecef_m, MEMPHIS_M) == pytest.approx([30, 5, 0.75], abs=0.001)
    assert site.read_bytes().startswith(before)
    assert set(site.read_bytes().decode(encoding).replace(line_end, "")).isdisjoint("\r\n")


def test_a_runway_takes_two_marks(tmp_path):
    assert summary("mark", "alignment", *files(tmp_path, standing((400, 0, 0))))["missing"] == "threshold"
    assert "apart" in refusal("mark", "threshold", *files(tmp_path, standing((390, 0, 0)), None))
    assert summary("mark", "threshold", *files(tmp_path, standing((0, 0, 0)), None))["missing"] is None
    (runway,) = load_site(tmp_path / "site.toml").ground_settings().station.approaches
    assert runway.deviations(from_enu_m([[-100, 7, 0]], MEMPHIS_M)).lateral_m == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(
    "old",
    ["pad = {{ ecef_m = [{}] }}", "pad.ecef_m = [\n{}\n]", "[approaches.pad]\n# taped\necef_m = [{}]"],
)
def test_marking_again_changes_that_point_alone(tmp_path, old):
    pads = "".join(f'\n[[approaches]]\nname = "{name}"\nlal_m = 2\n{old.format(xyz(MEMPHIS_M))}\n' for name in "abc")
    site, epochs = files(tmp_path, standing((30, 5, 1)), SITE + pads + METRICS)
    assert "--name" in refusal("mark", "pad", site, epochs)
    expected = tomllib.loads(site.read_text())
    marked_m = summary("mark", "pad", site, epochs, "--name", "b")["ecef_m"]
    written = tomllib.loads(site.read_text())
    assert written["approaches"][1].pop("pad")["ecef_m"] == marked_m
    del expected["approaches"][1]["pad"]
    assert written == expected and "# was: " in site.read_text()


@pytest.mark.parametrize(
    ("epochs", "said"),
    [
        (standing((30, 5, 1), lost=range(22, 30)), "exceeds the alert limit"),
        (standing(np.arange(30.0)[:, None] * (0.3, 0, 0)), "Keep the vehicle still"),
        (standing((30, 5, 1), station_m=from_enu_m((2, 0, 0), MEMPHIS_M)), "another position"),
        (standing((30, 5, 1)).take(slice(0)), "0 available solutions"),
    ],
)
def test_nothing_is_marked_in_doubt(tmp_path, epochs, said):
    site, table = files(tmp_path, epochs)
    assert said in refusal("mark", "pad", site, table)
    assert site.read_text() == SITE


def test_a_file_that_the_new_lines_would_break_stays_as_it_is(tmp_path):
    site, table = files(tmp_path, standing((30, 5, 1)), inline := f"approaches = []\n{SITE}")
    assert "no [[approaches]] line" in refusal("mark", "pad", site, table)
    assert site.read_text() == inline and len(list(tmp_path.iterdir())) == 2


def test_an_earlier_stop_is_marked_by_its_time(tmp_path):
    epochs = standing(np.maximum(np.arange(30.0) - 12, 0)[:, None] * (5, 0, 0))
    site, table = files(tmp_path, epochs)
    assert run("mark", "pad", site, table, "--until", epochs.time_s[12] % WEEK_S).code == 0
    assert load_site(site).approaches[0].pad.ecef_m == pytest.approx(MEMPHIS_M, abs=0.001)


def followed(tmp_path, epochs, earlier, *waiting):
    """Five seconds from a running client, whose recording already held the `earlier` epochs."""
    segment = tmp_path / "air-aircraft/000001-20250604T150000Z"
    segment.mkdir(parents=True)
    (segment / MANIFEST).write_text(Manifest("air", "aircraft", "run", 0).text())
    (segment / EPOCHS).write_text(HEADER + format_rows(epochs.take(slice(earlier))))
    settings = {"receiver": {"source": "air.ubx"}, "recording": {"directory": str(tmp_path)}}
    watch = LiveSolutions(Aircraft(**settings, radio=str(tmp_path / "radio")), *waiting)
    (segment / EPOCHS).write_text(HEADER + format_rows(epochs))
    return [fix.time_s for fix in asyncio.run(watch.collect(5))]


def test_a_running_client_is_followed_in_its_recording_from_now_on(tmp_path):
    epochs = standing((30, 5, 1))
    assert followed(tmp_path, epochs, 20) == epochs.time_s[20:].tolist()


def with_levels(epochs, levels_m):
    return replace(epochs, vpl_m=np.broadcast_to(levels_m, len(epochs)), lpl_m=np.full(len(epochs), 0.1))


def test_a_mark_waits_until_the_levels_stay_small(tmp_path):
    epochs, said = with_levels(standing((30, 5, 1)), [3.0] * 10 + [0.4] * 3 + [0.6] + [0.2] * 16), []
    assert followed(tmp_path, epochs, 0, 0.5, said.append) == epochs.time_s[14:].tolist()
    assert said == ["Waiting for a bound of 0.5 m. At present the bound is 3.00 m."]


def test_a_vehicle_that_is_carried_off_during_the_wait_is_not_marked(tmp_path):
    epochs = with_levels(standing([(30, 5, 1)] * 10 + [(38, 5, 1)] * 20), [2.0] * 15 + [0.2] * 15)
    with pytest.raises(InputError, match="moved during the wait"):
        followed(tmp_path, epochs, 0, 0.5, lambda text: None)


def test_a_mark_does_not_wait_for_ever(tmp_path):
    with pytest.raises(InputError, match=r"have not come down to 0\.5 m"):
        followed(tmp_path, with_levels(some_epochs(range(0, 700, 10)), 3.0), 0, 0.5, lambda text: None)


def test_a_pads_width_sets_its_limits_and_refuses_a_mark_that_would_fill_them(tmp_path):
    old = f'{SITE}\n[[approaches]]\nname = "a"\nlal_m = 9\npad.ecef_m = [{xyz(MEMPHIS_M)}]\n'
    site, table = files(tmp_path, with_levels(standing((30, 5, 1)), 0.6), old)
    assert "too little room" in refusal("mark", "pad", site, table, "--width", 2) and site.read_text() == old
    assert "is a pad's" in refusal("mark", "threshold", site, table, "--width", 2)
    assert "where the solutions come from" in refusal("mark", "pad", site)
    assert run("mark", "pad", site, table, "--width", 3).code == 0
    (pad,) = load_site(site).approaches
    assert (pad.course_width_m, pad.val_m, pad.lal_m) == (1.5, 1.5, 1.5)


@pytest.mark.skipif(os.name == "nt", reason="owners and modes are POSIX's")
def test_the_site_files_owner_mode_and_links_stay(tmp_path):
    site, table = files(tmp_path, standing((30, 5, 1)))
    (tmp_path / "hard.toml").hardlink_to(site)
    (tmp_path / "soft.toml").symlink_to(site)
    site.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(site, 12345, 12346)
    before = site.stat()
    assert run("mark", "pad", tmp_path / "soft.toml", table).code == 0
    after = site.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, before.st_mode)
    assert (tmp_path / "soft.toml").is_symlink() and load_site(tmp_path / "hard.toml").approaches


@pytest.mark.parametrize("command", ["mark pad site.toml epochs.csv", "init new", "keygen"])
def test_a_full_disk_gives_a_message_and_loses_nothing(tmp_path, monkeypatch, command):
    resource = pytest.importorskip("resource")
    site, _ = files(tmp_path, standing((30, 5, 1)))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("testbed.cli.init.attached_ports", list)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        result = run(*command.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (result.code, "disk" in result.err, site.read_text()) == (2, True, SITE)
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} == {"site.toml", "epochs.csv"}


def test_a_disk_that_fills_as_the_file_grows_leaves_it_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (site := tmp_path / "site.toml").write_text(SITE)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        overwrite(site, b"a longer text" * 100)
    assert site.read_text() == SITE
