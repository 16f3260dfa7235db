import json
from xml.etree import ElementTree

import numpy as np
import pytest

from gbas_core.geodesy import to_ecef_m
from gbas_core.reasons import Reason
from gbas_formats.tables.epochs_csv import HEADER, format_rows, read_epochs
from gbas_runtime.recording import read_messages
from tests.support import ROOT
from tests.support.flights import recorder, some_epochs
from tests.support.replays import refusal, rows, run

SAMPLE = ROOT / "tests/system/promises/released/recorded"
KML = "{http://www.opengis.net/kml/2.2}"


@pytest.fixture
def flown(tmp_path):
    """Two available epochs, two over the limit, one without a solution, and one more; over two runs."""
    position_m = to_ecef_m(np.radians(35 + np.arange(6) / 1000), np.radians(-90.0), 120.0)
    position_m[4] = np.nan
    over, stale = Reason.VPL_OVER_LIMIT, Reason.STALE_CORRECTIONS
    epochs = some_epochs(np.arange(6) / 5, position_ecef_m=position_m, reason=np.uint8([0, 0, over, over, stale, 0]))
    for part in (slice(3), slice(3, 6)):
        with recorder(tmp_path / "recorded", "<a&b>") as writer:
            writer.solved(epochs.take(part))
    return tmp_path / "recorded"


def exported(source, out, *options):
    result = run("export", source, "--out", out, *options)
    assert result.code == 0, result.err
    return out


def test_csv_joins_the_segments_and_adds_utc_and_degrees(flown, tmp_path):
    table = rows(exported(flown, tmp_path / "track.csv"))
    # 1.4e9 s after 1980-01-06 is 2024-05-17 16:53:20, and UTC is then 18 s behind.
    added = [table[1][name] for name in ("utc", "latitude_deg", "longitude_deg", "height_m")]
    assert added[0] == "2024-05-17T16:53:02.200Z" and list(map(float, added[1:])) == pytest.approx([35.001, -90, 120])
    assert table[4]["latitude_deg"] == "" and len(read_epochs(tmp_path / "track.csv")) == 6


def test_geojson_has_every_epoch_longitude_first(flown, tmp_path):
    features = json.loads(exported(flown, tmp_path / "t.geojson").read_text(), parse_constant=pytest.fail)["features"]
    assert features[0]["geometry"] == {"type": "Point", "coordinates": pytest.approx([-90, 35, 120])}
    assert [one["properties"]["available"] for one in features] == [True, True, False, False, False, True]
    assert features[4]["geometry"] is None


def test_kml_draws_no_line_through_an_epoch_without_a_solution(flown, tmp_path):
    document = ElementTree.parse(exported(flown, tmp_path / "t.KML", "--geoid", -27)).getroot()[0]
    assert document.findtext(f"{KML}name") == "<a&b>"
    marks = [
        (mark.findtext(f"{KML}styleUrl"), mark.findtext(f".//{KML}coordinates").split())
        for mark in document.iter(f"{KML}Placemark")
    ]
    assert [(style, len(points)) for style, points in marks] == [("#dfree", 2), ("#unavailable", 3), ("#dfree", 1)]
    assert list(map(float, marks[0][1][0].split(","))) == pytest.approx([-90, 35, 147])
    line = ElementTree.parse(exported(flown, tmp_path / "t.kml")).find(f".//{KML}LineString")
    assert line.findtext(f"{KML}altitudeMode") == "absolute"
    assert line.findtext(f"{KML}coordinates").endswith(",148.350")  # by EGM96


def test_corrections_and_events_are_those_that_were_sent(tmp_path):
    table = rows(exported(SAMPLE, tmp_path / "c.csv", "--table", "corrections"))
    last = json.loads([one.payload for one in read_messages(SAMPLE) if one.topic.endswith("/corrections")][-1])
    found = {row["satellite"]: float(row["prc_m"]) for row in table if row["filter"] == "dfree" and row["prc_m"]}
    sent = dict(zip(last["satellites"], last["filters"]["dfree"]["prc_m"], strict=True))
    assert found == {name: value for name, value in sent.items() if value is not None} != {}
    assert {row["source"] for row in rows(exported(SAMPLE, tmp_path / "e.csv", "--table", "events"))} == {"air"}


def test_bad_requests(flown, tmp_path):
    (tmp_path / "epochs.csv").write_text(HEADER + format_rows(some_epochs([1])))
    assert "ends in .csv" in refusal("export", flown, "--out", tmp_path / "track.shp")
    assert "would be overwritten" in refusal("export", tmp_path, "--out", tmp_path / "epochs.csv")
    assert "no recording" in refusal("export", tmp_path / "epochs.csv", "--table=events", "--out", tmp_path / "e.csv")
    assert "inside a recorded segment" in refusal("export", flown, "--out", next(flown.glob("*/0*")) / "epochs.csv")
    with recorder(flown, "other"):
        pass
    assert "--aircraft" in refusal("export", flown, "--out", tmp_path / "track.csv")
    assert "no epoch" in refusal("export", flown, "--aircraft", "other", "--out", tmp_path / "track.csv")
    assert not (tmp_path / "track.csv").exists()
