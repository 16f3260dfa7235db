"""The README's steps for a station on a roof, with real recordings in place of the receivers."""

import stat

import numpy as np

from gbas_core.geodesy import to_enu_m
from gbas_formats.tables.epochs_csv import read_epochs
from gbas_formats.tables.truth import read_truth
from gbas_runtime.recording import read_messages
from protocol import signing
from tests.support import data
from tests.support.live import service
from tests.support.replays import run, summary


def test_from_init_to_a_report_it_signs_records_and_never_misleads(pair, broker, tmp_path):
    pair = pair().cut(150)  # this station's own fixes are 4 m off
    assert run("init", tmp_path, "--ground", pair.base, "--air", pair.rover).code == 0
    site, aircraft = tmp_path / "site.toml", tmp_path / "aircraft.toml"
    for path in (site, aircraft):
        speed = "speed = 1000\n" * (path == site)
        path.write_text(
            f"nav = '{pair.nav}'\n{speed}{path.read_text()}[broker]\nhost = '127.0.0.1'\nport = {broker.port}"
        )
    aircraft.write_text(aircraft.read_text().replace("# val_m = 5 ", "val_m = 15 "))
    assert stat.S_IMODE((tmp_path / "station.key").stat().st_mode) == 0o600
    assert run("doctor", site).code == 1
    assert run("survey", site, "--write").code == 0
    assert summary("doctor", site)["ready"] and summary("doctor", aircraft)["ready"]

    with service("air", aircraft, "--out", tmp_path / "out") as air:
        air.expect("Waiting for corrections")
        with service("lgf", site) as lgf:
            assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()

    epochs = read_epochs(tmp_path / "out/epochs.csv")
    epochs = epochs.take(epochs.available)
    error_m = to_enu_m(epochs.position_ecef_m, read_truth(data("fujisawa-drive/trajectory.csv")).at(epochs.time_s))
    assert len(epochs) > 50 and np.nanmax(np.abs(error_m[:, 2])) > 3
    assert not (np.abs(error_m[:, 2]) > epochs.vpl_m).any()
    key = signing.load_public_key(tmp_path / "station.pub")
    sent = [one for one in read_messages(tmp_path / "recordings") if one.topic.endswith("/corrections")]
    assert sent and all(signing.verify(key, one.topic, one.payload) for one in sent)
    assert signing.fingerprint(key) in air.output()
    assert summary("report", tmp_path / "recordings", "--out", tmp_path / "report")["days"]
