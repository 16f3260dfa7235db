"""The parameter files and `gbas doctor`, against the models of tests/support/autopilots.py."""

import asyncio
from dataclasses import replace
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common

from airborne_client.outputs.mavlink import MavlinkOutput
from gbas_core.reasons import Reason
from testbed.site_setup import doctor
from testbed.site_setup.autopilots import enquiry
from tests.support import free_port
from tests.support.autopilots import ArduCopter, Px4, read_parameter_file
from tests.support.fixes import FIX, RECEIVER
from tests.support.live import write_toml
from tests.support.replays import refusal, run

ALERT = replace(FIX, available=False, reason=Reason.VPL_OVER_LIMIT)
OPTIONS = {ArduCopter: "?gps_id=1", Px4: "?px4=1"}
# What the guide of release d9303ef told users to set.
EARLIER_GUIDE = {"GPS2_TYPE": 14, "GPS_TYPE2": 14, "GPS_PRIMARY": 1, "GPS_AUTO_SWITCH": 4, "MAV_USEHILGPS": 1}


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parameters")
    for name in ("ardupilot", "px4"):
        assert run("autopilot", name, "--out", folder / name).code == 0
    return read_parameter_file(folder / "ardupilot") | read_parameter_file(folder / "px4")


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(enquiry, "_STEP_S", 0.002)


def land(autopilot, fixes):
    """What it navigates by at each of these epochs, which are 0.2 s apart, for as long as its landing goes on."""
    output, sources = MavlinkOutput(f"udp://127.0.0.1:9{OPTIONS[type(autopilot)]}", Path()), []
    for count, fix in enumerate(fixes):
        data = output.encode(replace(fix, time_s=fix.time_s + count / 5), RECEIVER, count / 5)
        sources += [autopilot.step(data, count / 5)] * (autopilot.mode == "landing")
    return sources


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(("model", "end", "within_s"), [(ArduCopter, "altitude hold", 8), (Px4, "blind descent", 5)])
def test_with_our_files_an_alert_ends_the_landing_and_with_the_earlier_guide_it_does_not(
    shipped, model, end, within_s, old
):
    ours, earlier, fixes = model(shipped, old), model(EARLIER_GUIDE, old), [FIX] * 10 + [ALERT] * 100
    sources = land(ours, fixes)
    assert sources[:10] == ["gbas"] * 10 and set(sources[10:]) == {"coasting"}
    assert (ours.mode, ours.flies_gps_height) == (end, True) and len(sources[10:]) / 5 <= within_s + 0.2

    sources = land(earlier, fixes)
    assert (earlier.mode, earlier.flies_gps_height, sources[10:]) == ("landing", False, ["ordinary"] * 100)
    assert sources[0] == ("blend" if model is Px4 else "gbas")


@pytest.mark.parametrize("model", [ArduCopter, Px4])
@pytest.mark.parametrize("good_epochs", [1, 10, 16, 30])
def test_a_service_that_comes_and_goes_cannot_put_the_failsafe_off(shipped, model, good_epochs):
    autopilot = model(shipped)
    land(autopilot, [FIX] * 10 + ([ALERT] + [FIX] * good_epochs) * (100 // good_epochs))
    assert autopilot.mode != "landing"


@pytest.mark.parametrize("model", [ArduCopter, Px4])
def test_one_lost_epoch_is_ridden_out(shipped, model):
    autopilot = model(shipped)
    assert land(autopilot, [FIX] * 10 + [ALERT] + [FIX] * 50)[-1] == "gbas" and autopilot.mode == "landing"


async def findings_of(autopilot, options=None, check=False, **serving):
    async with autopilot.serving(**serving) as address:
        options = OPTIONS[type(autopilot)] if options is None else options
        return await enquiry.check_autopilot(address + options, Path(), check)


def problems(findings):
    return {one.text.split()[0] for one in findings if one.verdict == "problem"}


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("model", [ArduCopter, Px4])
async def test_doctor_passes_our_files_though_answers_are_lost_and_writes_nothing(shipped, model, old):
    autopilot = model(shipped, old)
    (finding,) = await findings_of(autopilot, loses=lambda count: count < 20 and count % 2)
    assert finding.verdict == "ok"
    assert set(autopilot.heard) == {"HEARTBEAT", "PARAM_REQUEST_READ"}


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (ArduCopter, {"GPS_AUTO_SWITCH", "EK3_SRC1_POSZ", "FS_EKF_ACTION"}),
        (Px4, {"GPS_1_CONFIG", "SENS_GPS_MASK", "EKF2_RNG_CTRL"}),
    ],
)
async def test_doctor_names_what_the_earlier_guide_left_open(tmp_path, model, named):
    async with model(EARLIER_GUIDE).serving() as address:
        receiver, radio = {"source": f"tcp://127.0.0.1:{free_port()}"}, f"udp://127.0.0.1:{free_port()}"
        path = write_toml(tmp_path / "air.toml", receiver=receiver, radio=radio, mavlink=address + OPTIONS[model])
        findings = await doctor.examine(doctor.load(path), 0.1)
    assert problems(one for one in findings if one.subject == "autopilot") == named


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (ArduCopter, {"GPS2_TYPE": 1, "GPS_PRIMARY": 0, "EK3_AFFINITY": 5, "EK3_RNG_USE_HGT": 70, "FS_EKF_THRESH": 0}),
        (Px4, {"MAV_USEHILGPS": 0, "EKF2_OF_CTRL": 1, "EKF2_NOAID_TOUT": 10_000_000, "COM_POS_FS_ACT": 1}),
    ],
)
async def test_doctor_names_each_other_way_round_the_bound(shipped, model, changes):
    assert problems(await findings_of(model(shipped | changes))) == changes.keys()


async def test_doctor_knows_a_rover_a_wrong_address_a_monitor_and_a_missing_answer(shipped):
    rover, plane = ArduCopter(shipped), ArduCopter(shipped)
    rover.vehicle = common.MAV_TYPE_GROUND_ROVER
    del plane.parameters["FS_EKF_ACTION"]
    of_rover, of_plane, misaddressed, of_monitor = await asyncio.gather(
        findings_of(rover),
        findings_of(plane),
        findings_of(Px4(shipped), "", system_id=7),
        findings_of(ArduCopter({"EK3_SRC1_POSZ": 3}), "?gps=0", check=True),
    )
    assert "FS_EKF_ACTION is 2" in of_rover[0].text and "Set it to 1" in of_rover[0].text
    assert of_plane[0].verdict == "warning" and "FS_EKF_ACTION" in of_plane[0].text
    assert "px4=1" in misaddressed[0].text and "system_id=7" in misaddressed[1].text
    assert [one.verdict for one in of_monitor] == ["unchecked"] and "does not act" in of_monitor[0].text


async def test_doctor_reads_another_component_that_only_lists_its_parameters_and_converts_its_integers(shipped):
    autopilot = Px4(shipped | {"SENS_GPS_MASK": 7})
    autopilot._encoded = lambda value: (value, common.MAV_PARAM_TYPE_INT32)
    findings = await findings_of(autopilot, component=2, by_name=False)
    assert problems(findings) == {"SENS_GPS_MASK"} and "is 7:" in findings[0].text


async def test_with_our_file_loaded_doctor_mends_the_address_and_not_the_parameters(shipped):
    (problem,) = (one for one in await findings_of(ArduCopter(shipped), "") if one.verdict == "problem")
    assert "Put gps_id=1" in problem.text


async def test_an_autopilot_that_is_not_there_is_not_passed():
    (finding,) = await enquiry.check_autopilot(f"tcp://127.0.0.1:{free_port()}", Path(), False)
    assert finding.verdict == "unchecked" and "refused" in finding.text


def test_a_file_is_not_overwritten_and_a_wrong_name_is_refused(tmp_path):
    (path := tmp_path / "mine.param").write_text("mine")
    assert "exists" in refusal("autopilot", "ardupilot", "--out", path) and path.read_text() == "mine"
    assert "ardupilot or px4" in refusal("autopilot", "inav")
