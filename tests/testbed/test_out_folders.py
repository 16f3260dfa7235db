"""A command replaces only its own earlier results, and no option drops a value."""

import hashlib
import json
import shutil

import pytest

from testbed import api
from tests.support import ROOT, data, gbas
from tests.support.replays import refusal, run

RELEASED = ROOT / "tests/system/promises/released"
EMULATED, RECORDED = RELEASED / "emulated", RELEASED / "recorded"
PARKED = "[[aircraft]]\ntrajectory = { kind = 'parked', enu_m = [100, 50, 0] }\n"
SITE = "--site=35,-90"

# Each command's words, and the files that it may write.
WRITERS = {
    "replay": ([EMULATED], "epochs.csv events.csv"),
    "evaluate": ([EMULATED, "--workers=1"], "results.csv evaluation-so-far.jsonl"),
    "availability": ([SITE, "--epochs=4"], "availability.csv day.csv study-so-far.jsonl"),
    "screen": ([SITE, "--distance-km=0"], "day.csv"),
    "campaign": (["--approaches=1", "--only=nominal", "--workers=1"], "journal.jsonl cases/worst-nominal.toml"),
    "reproduce": (["--quick", "--only=screening", "--workers=1"], "study-so-far.jsonl"),
    "calibrate": (["saitama"], "error-model.toml sigma.csv autocorrelation.csv autoregression.csv sky.csv"),
}
FILES = [
    (command, name) for command, (_, names) in WRITERS.items() for name in f"{names} summary.json report.html".split()
]
FILES += [("demo", "epochs.csv"), ("emulate", "site.toml"), ("emulate", "truth.csv"), ("emulate", "air.ubx")]


def words(command):
    if command == "calibrate":
        return [command, data("saitama/base.crx.gz"), "--nav", data("saitama/nav.rnx.gz")]
    others = {"demo": ["--once", "--no-browser"], "emulate": [EMULATED / "scenario.toml"]}
    return [command, *(others.get(command) or WRITERS[command][0])]


def held(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused_and_kept(folder, *arguments):
    before = held(folder)
    message = refusal(*arguments)
    assert held(folder) == before
    return message


@pytest.mark.parametrize(("command", "name"), FILES)
def test_a_users_file_is_refused_by_name_and_kept(tmp_path, command, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text('{"version": 1, "mine": true}\n')
    assert str(path) in refused_and_kept(tmp_path, *words(command), "--out", tmp_path)


@pytest.mark.parametrize("command", ["replay", "evaluate", "availability", "campaign"])
@pytest.mark.usefixtures("undrawn")
def test_a_command_replaces_its_own_results_and_no_other_does(tmp_path, command):
    """The slow commands' results are checked in tests/system/promises, which has to make them anyway."""
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        assert (result := run(*words(command), "--out", tmp_path)).code == 0, result.err
    assert (tmp_path / "notes.txt").read_text() == "mine"
    for other in WRITERS.keys() - {command}:
        assert "not an earlier result" in refused_and_kept(tmp_path, *words(other), "--out", tmp_path)


@pytest.mark.parametrize("command", ["replay", "demo"])
def test_live_and_recorded_epochs_are_kept(tmp_path, command):
    live = shutil.copytree(RELEASED / "live", tmp_path / "live")
    (segment,) = shutil.copytree(RECORDED, tmp_path / "recorded").glob("air-*/0*")
    for out in (live, segment):
        assert "epochs.csv" in refused_and_kept(tmp_path, *words(command), "--out", out)


def test_the_demo_replaces_an_earlier_demos_epochs_but_not_a_replays(tmp_path):
    (tmp_path / "short.toml").write_text("duration_s = 2\n[station]\nreceivers = 1\n" + PARKED)
    demo = (*words("demo"), "--scenario", tmp_path / "short.toml", "--speed=50", "--out")
    replayed, out = (shutil.copytree(RELEASED / name, tmp_path / name) for name in ("replayed", "demo"))
    assert "epochs.csv" in refused_and_kept(replayed, *demo, replayed)
    assert (result := gbas(*demo, out)).returncode == 0, result.stderr
    assert 0 < len(api.read_epochs(out / "epochs.csv")["tow_s"]) < 10


def test_rows_that_a_client_added_to_a_replays_are_kept(tmp_path):
    api.replay_folder(EMULATED, out=tmp_path, report=False)
    with (tmp_path / "epochs.csv").open("a") as file:
        file.writelines((RELEASED / "live/epochs.csv").read_text().splitlines(keepends=True)[1:])
    before = held(tmp_path)
    with pytest.raises(api.InputError, match=r"epochs\.csv is not an earlier result"):
        api.replay_folder(EMULATED, out=tmp_path)
    assert held(tmp_path) == before


def test_no_report_removes_only_replays_own(tmp_path):
    out = shutil.copytree(RELEASED / "replayed", tmp_path / "out")
    assert run("replay", EMULATED, "--no-report", "--out", out).code == 0 and not (out / "report.html").exists()
    (out / "report.html").write_text("<!DOCTYPE html>\n<title>GBAS replay</title>")
    assert run("replay", EMULATED, "--no-report", "--out", out).code == 0
    assert (out / "report.html").read_text().endswith("</title>")


@pytest.mark.parametrize(
    ("name", "table"),
    [("a[1].csv", "solutions"), ("a.kml", "solutions"), ("a.json", "solutions"),
     ("a.csv", "events"), ("a.csv", "corrections")],
)  # fmt: skip
def test_export_replaces_only_an_export(tmp_path, name, table):
    export = ("export", RECORDED, "--table", table, "--out")
    for out in ("a1.csv" if table != "solutions" or "[" in name else "b" + name, name, name):
        assert run(*export, tmp_path / out).code == 0
    assert len(held(tmp_path)) == 2
    (tmp_path / name).write_text("mine")
    assert name in refused_and_kept(tmp_path, *export, tmp_path / name)


@pytest.mark.parametrize("name", ["epochs.csv", "events.csv", "summary.json"])
def test_export_keeps_a_replays_results(tmp_path, name):
    out = shutil.copytree(RELEASED / "replayed", tmp_path / "out")
    assert name in refused_and_kept(out, "export", RECORDED, "--out", out / name)


def test_emulate_keeps_a_users_scenario_and_model_however_often_it_runs(tmp_path):
    (tmp_path / "scenario.toml").write_text("duration_s = 5\n")
    model = shutil.copy(RELEASED / "error-model.toml", tmp_path / "mine.toml")
    (tmp_path / "s.toml").write_text(f"duration_s = 5\n[station]\nreceivers = 1\nerror_model = '{model}'\n")
    emulate = ("emulate", tmp_path / "s.toml", "--out", tmp_path)
    shutil.copy(model, tmp_path / "error-model-ground.toml")
    assert "error-model-ground.toml" in refused_and_kept(tmp_path, *emulate)
    (tmp_path / "error-model-ground.toml").unlink()
    assert [run(*emulate).code, run(*emulate).code] == [0, 0]
    assert (tmp_path / "scenario.toml").read_text() == "duration_s = 5\n"
    shutil.copy(RELEASED / "site.toml", tmp_path)
    assert "site.toml" in refused_and_kept(tmp_path, *emulate)


@pytest.mark.parametrize(
    "line",
    [
        "replay --air a.ubx --air=b.ubx", "replay --out a --out b", "evaluate --truth a --truth b",
        "availability --site=1,2 --site=3,4", "campaign --only nominal --only front", "init --air a --air b",
        "air a.toml --log json --log text", "vdb capacity --satellites 4 --satellites 5",
    ],
)  # fmt: skip
def test_a_second_value_is_refused(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    option = next(word for word in line.split() if word.startswith("--")).partition("=")[0]
    assert f"{option} is given 2 times" in refusal(*line.split())


@pytest.mark.parametrize(("name", "command"), [("replayed", "replay"), ("emulated", "emulate")])
def test_results_without_a_list_are_set_aside_whole(tmp_path, name, command):
    out = shutil.copytree(RELEASED / name, tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before, options = held(out), ["--no-report"] * (command == "replay")
    for _ in range(2):
        assert (result := run(*words(command), *options, "--out", out)).code == 0, result.err
    assert held(out / "earlier-results-1") | {"notes.txt": (out / "notes.txt").read_bytes()} == before
    assert not (out / "earlier-results-2").exists()


def test_a_list_cannot_reach_outside_its_folder(tmp_path):
    (mine := tmp_path / "mine.txt").write_text("mine")
    (out := tmp_path / "out").mkdir()
    digest = hashlib.sha256(b"mine").hexdigest()
    (out / ".gbas-results.json").write_text(json.dumps({"replay": {"../mine.txt": digest, str(mine): digest}}))
    assert run("replay", EMULATED, "--no-report", "--out", out).code == 0
    assert mine.read_text() == "mine"
