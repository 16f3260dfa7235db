from contextlib import closing

from lgf_service.performance import store
from testbed.dashboard.past import past_view

MIDNIGHT_S = 1_749_081_600


def test_a_day_reaches_back_past_midnight_and_an_outage_is_the_time_that_was_lost(tmp_path):
    """The station is stopped twice for 18 s, 44 s apart, ten minutes before midnight."""
    path = tmp_path / "history.sqlite"
    with closing(store.open_for_writing(path)) as database, database:
        for start_s, end_s in ((-1200, -600), (-582, -538), (-520, 200)):
            database.execute(
                "INSERT INTO service (time_s, end_s, started, up_s, auto_available_s) VALUES (?, ?, 1, ?, ?)",
                (MIDNIGHT_S + start_s, MIDNIGHT_S + end_s, end_s - start_s, end_s - start_s),
            )
    (outage,) = past_view(path, 1)["incidents"]
    assert (outage["start_utc"], outage["title"]) == ("2025-06-04T23:50:00Z", "Outage, 36 s")
    assert outage["cause"] == "the station was not running; in several parts within 80 s"
