"""When `auto` takes SFCS, and what SFCS says when it stops."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gbas_core.reasons import Action, Reason
from gbas_core.signals import MODES, Band, Mode
from tests.support.pairs import GPS_AND_GALILEO, load, run
from tests.support.replays import real_pair, rows, summary

SFCS = MODES.index(Mode.SFCS)


def test_a_street_is_not_called_a_front(tmp_path):
    summary("replay", *real_pair("cardedeu-drive"), "--estimator=smoothed", "--no-report", "--out", tmp_path)
    reasons = Counter(row["reason"] for row in rows(tmp_path / "epochs.csv"))
    assert reasons["unsteady_carriers"] > 600
    assert reasons["iono_front"] == reasons["ok"] == 0


def test_sfcs_serves_while_too_few_satellites_have_two_bands_for_smoothing(tmp_path):
    result = summary("replay", *real_pair("saitama"), "--estimator=smoothed", "--no-report", "--out", tmp_path)
    served = [row["mode"] for row in rows(tmp_path / "epochs.csv") if row["available"] == "1"]
    assert (served[0], served[-1]) == ("sfcs", "dfree")
    assert result["availability"] > 0.95 and result["misleading"] == 0


def test_that_sfcs_has_the_front_bound_and_costs_dfree_no_epoch():
    pair = load("fujisawa-drive")
    two_bands = np.isin(pair.rover.satellites, pair.rover.satellites[pair.rover.satellites < 32][:7])
    tracks = {
        band: track if band == Band.L1 else replace(track, carrier_m=np.where(two_bands, track.carrier_m, np.nan))
        for band, track in pair.rover.tracks.items()
    }
    pair = replace(pair, rover=replace(pair.rover, tracks=tracks))
    auto, sfcs, dfree = (
        run(pair, mode=mode, details=True, systems=GPS_AND_GALILEO)[1] for mode in (None, Mode.SFCS, Mode.DFREE)
    )
    relieved = auto.available & (auto.mode == SFCS)
    assert auto.available.mean() > dfree.available.mean() + 0.2
    assert auto.available[auto.reason_by_mode[:, MODES.index(Mode.DFREE)] == Reason.OK].all()
    front_m = auto.details["vpl_iono_m"][relieved]
    assert (auto.vpl_m[relieved] >= front_m).all() and (front_m > sfcs.vpl_m[relieved]).any()
    assert next(event for event in auto.events if event.action == Action.SWITCHED).reason == Reason.FEW_DUAL_SATELLITES
