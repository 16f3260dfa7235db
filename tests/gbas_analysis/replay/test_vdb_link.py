"""A replay that computes the corrections again gives an aircraft with link = "vdb" what it would hear live."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from gbas_analysis.replay.chain import run_chain
from gbas_analysis.replay.folders import from_emulated
from gbas_analysis.replay.streams import open_streams
from gbas_analysis.replay.vdb_link import VdbLink
from gbas_core.signals import Mode
from lgf_service.engine.ground import GroundEngine
from testbed import api
from tests.support import ROOT
from tests.support.replays import column, refusal, rows, summary


def on_vdb(source, folder, site='vdb_id = "KMEM"\n'):
    shutil.copytree(source, folder)
    for name, line in (("site.toml", site), ("air.toml", 'link = "vdb"\n')):
        (folder / name).write_text(line + (folder / name).read_text())
    return folder


def test_an_emulated_folder_is_flown_on_gps_and_the_formats_rounded_sigmas(emulated, tmp_path):
    told = summary("replay", on_vdb(emulated, tmp_path / "in"), "--mode=sfcs", "--no-report", "--out", tmp_path / "vdb")
    assert told["inputs"]["link"] == "vdb" and {name[0] for name in told["satellites"]} == {"G"}
    # The station measures its noise on all that it tracks, so both links are compared on GPS alone.
    for folder, link in ((tmp_path / "in", "vdb"), (emulated, "json")):
        summary("replay", folder, "--mode=sfcs", "--systems=gps", "--no-report", "--out", tmp_path / link)
    vdb, native = (api.read_epochs(tmp_path / name / "epochs.csv") for name in ("vdb", "json"))
    np.testing.assert_array_equal(np.isnan(vdb["x_m"][151:]), np.isnan(native["x_m"][151:]))  # the link's outage too
    both = np.isfinite(vdb["vpl_m"] + native["vpl_m"])
    assert both.sum() > 100 and 1 < np.median(vdb["vpl_m"][both] / native["vpl_m"][both]) < 1.2


def test_a_recorded_flight_computed_again_is_the_live_one(tmp_path):
    recorded = ROOT / "tests/system/promises/released/recorded-vdb"
    for name, more in (("heard", []), ("again", ["--smoothing=100"])):
        summary("replay", recorded, *more, "--no-report", "--out", tmp_path / name)
    heard, again = (api.read_epochs(tmp_path / name / "epochs.csv") for name in ("heard", "again"))
    assert np.isfinite(heard["x_m"]).sum() > 5
    np.testing.assert_array_equal(again["satellites"], heard["satellites"])
    np.testing.assert_allclose(again["x_m"], heard["x_m"], atol=0.05, rtol=0)


@pytest.mark.parametrize(
    ("site", "option", "said"),
    [("", "--mask=5", "no vdb_id"), ('vdb_id = "KMEM"\n', "--mode=dfree", "no dfree corrections"),
     ('vdb_id = "KMEM"\n', "--smoothing=30", "smoothing_s = 100")],
)  # fmt: skip
def test_what_the_link_cannot_carry_is_refused(emulated, tmp_path, site, option, said):
    assert said in refusal("replay", on_vdb(emulated, tmp_path / "in", site), option, "--out", tmp_path / "out")


def test_a_new_screened_gradient_holds_from_its_own_epoch_wherever_the_stream_is_cut(emulated):
    inputs = from_emulated(emulated)

    def screened(broadcast):
        return replace(broadcast, sfcs_sigma_vig_m_per_m=np.where(broadcast.time_s // 20 % 2, 8e-6, 24e-6))

    def levels_m(block_epochs):
        *ground, air = open_streams([*inputs.ground_files, inputs.air_file], [], print)
        engines = GroundEngine(inputs.ground), [AirborneEngine(replace(inputs.airborne, mode=Mode.SFCS))]
        vdb = VdbLink("KMEM", inputs.ground)
        steps = run_chain(*engines, ground, air, link=screened, vdb=vdb, block_epochs=block_epochs)
        return np.concatenate([one.vpl_m for step in steps for one in step.solutions])

    whole = levels_m(1000)
    assert np.isfinite(whole).sum() > 150
    np.testing.assert_allclose(whole, levels_m(7), rtol=1e-8)


@pytest.mark.parametrize("mode", ["auto", "sfcs"])
def test_only_a_chosen_sfcs_goes_without_the_ionosphere_bound_on_the_vdb(emulated, tmp_path, mode):
    folder, out = on_vdb(emulated, tmp_path / "in"), tmp_path / "out"
    assert summary("replay", folder, f"--mode={mode}", "--details", "--no-report", "--out", out)["modes"]["sfcs"]
    assert np.isfinite(column(rows(out / "bounds.csv"), "vpl_iono_m")).any() == (mode == "auto")
