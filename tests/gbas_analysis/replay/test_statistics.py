from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbas_analysis.replay.tally import Judged, Tally
from gbas_analysis.replay.timeline import Timeline
from gbas_core.reasons import Reason
from tests.support.flights import some_epochs


def judged(vertical_m, vpl_m, reason=Reason.OK, lateral_m=0.0):
    count = len(vertical_m)
    error_m = np.stack((np.zeros(count), np.zeros(count), vertical_m), -1)
    reasons = np.broadcast_to(np.array(reason, np.uint8), count)
    epochs = some_epochs(np.arange(count), error_enu_m=error_m, vpl_m=np.array(vpl_m, float), reason=reasons)
    return Judged(epochs, np.broadcast_to(lateral_m, count))


def test_the_triangle_widens_to_hold_the_epochs_but_not_a_few_strays():
    for error_m, vpl_m, span_m in ((1, 5, 20), (30, 5, 50), (3, 70, 100), (1e6, 5, 1000)):
        tally = Tally(10.0)
        tally.add(judged([error_m] * 200, [vpl_m] * 199 + [5000]))
        assert tally.triangle()[0] == span_m and tally.triangle()[1].sum() == 200


def test_each_region_of_the_triangle_is_counted():
    tally, over = Tally(10.0), Reason.VPL_OVER_LIMIT
    reasons = [Reason.OK] * 4 + [over, over, Reason.IONO_FRONT]
    tally.add(judged([1, -5.01, 11, np.nan, 30, 1, 1], [5, 5, 5, 6, 12, 15, 2], reasons, [99, 0, 0, 0, 99, 0, 0]))
    told = tally.summary()
    names = ("available", "compared_available", "misleading", "hazardous", "misleading_lateral", "exceeded_unavailable")
    assert [told[name] for name in names] == [4, 3, 2, 1, 1, 1]
    assert tally.triangle()[1].sum(axis=(1, 2)).tolist() == [3, 0, 3] and told["misleading_epochs"] == 3
    # No alert limit makes up for a front that the VPL does not bound.
    assert tally.availability_at([4.9, 5.0, 10, 12, 50]) == [0, 3 / 7, 4 / 7, 5 / 7, 6 / 7]


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=50), st.floats(0, 100))
def test_pooled_percentiles_are_numpys(values, percent):
    parts = [Tally(10.0), Tally(10.0)]
    for tally, part in zip(parts, (values[:1], values[1:]), strict=True):
        tally.add(judged(part, np.ones(len(part))))
    pooled = Tally.pooled(10.0, [tally.to_plain() for tally in parts])
    exact = np.percentile(values, percent)
    # Between a value in the lowest bin and a larger one, the errors of both bins add up.
    assert pooled.percentile("vertical", percent) == pytest.approx(exact, abs=2e-4 + 6e-4 * exact)


def test_a_timeline_keeps_one_spike_in_a_day_however_it_is_cut():
    time_s, values = 1e9 + np.arange(172_800) / 2, np.zeros(172_800)
    values[123_457] = 9
    whole, cut = Timeline(), Timeline()
    whole.add(time_s, {"error": values})
    for part in np.array_split(np.arange(len(time_s)), 37):
        cut.add(time_s[part], {"error": values[part]})
    np.testing.assert_array_equal(whole.high("error"), cut.high("error"))
    (spike,) = np.flatnonzero(cut.high("error"))
    assert cut.low("time_s")[spike] <= time_s[123_457] <= cut.high("time_s")[spike] and len(cut.high("error")) <= 1024


def test_fixed_integers_are_counted_and_the_triangle_fits_a_pad():
    integers = np.array([0] * 10 + [2] * 5 + [27] * 85)
    epochs = some_epochs(range(100), integers=integers, vpl_m=np.where(integers > 2, 0.2, 4), val_m=np.ones(100))
    epochs = replace(epochs, error_enu_m=np.zeros((100, 3)), reason=np.where(integers > 2, 0, Reason.VPL_OVER_LIMIT))
    tally = Tally(10.0)
    tally.add(Judged(epochs, np.zeros(100)))
    assert (tally.summary()["fixed"], tally.integers()) == (90, {"median": 27, "max": 27})
    assert (tally.tightest_val_m, tally.triangle()[0]) == (1, 1)
