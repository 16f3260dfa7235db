import json
from dataclasses import replace

import pytest

from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from gbas_runtime.recording import read_messages
from protocol.messages import (
    AircraftStatus,
    AirSatellite,
    EventEntry,
    EventsMessage,
    GroundStatus,
    Guidance,
    ReceiverHealth,
    SolutionMessage,
    StationMessage,
    StatusAlarm,
)
from protocol.messages.reports import FixCheck
from protocol.outbox import Outbox
from testbed.dashboard.board import MAX_AIRCRAFT
from testbed.dashboard.history import RecentRows, next_number
from tests.support.boards import Air, with_pad
from tests.support.flights import recorder
from tests.support.reports import NAMES, START_S, corrections, ground_status, solution, station


@pytest.fixture
def air():
    air = Air()
    air.send(station(), corrections(), ground_status())
    air.send(solution(), aircraft="N1")
    return air


def exclusion(satellite, reason, second=0, action="excluded", **more):
    return EventEntry(time_s=START_S + second, action=action, reason=reason, satellite=satellite, **more)


def test_nothing_heard_is_not_good():
    assert Air().verdict() == ("stale", "Waiting for the station")


def test_all_well(air):
    view = air.view()
    assert air.verdict() == ("good", "Service available")
    assert view["time_s"] == 1_715_964_800  # 2024-05-17 16:53:20 UTC
    assert [one["name"] for one in view["satellites"]] == ["G01", "G02", "G03", "G04", "E05", "E06"]
    assert view["satellites"][0]["filters"]["dfree"]["b_m"] == [0.03, -0.05]


def test_silence_turns_everything_stale_and_withdraws_the_solution(air):
    air.clock_s += 3.4
    assert air.verdict()[0] == "good"
    air.clock_s += 0.2
    view = air.view()
    assert air.verdict() == ("stale", "The station is silent")
    assert view["ground"]["stale"]
    assert (view["aircraft"]["verdict"]["level"], view["aircraft"]["solution"]) == ("stale", None)


def test_a_lost_broker_is_named_at_once(air):
    view = air.view(link_problem="Start it.")
    assert view["verdict"]["title"] == "No connection to the broker"
    assert all(view["stale"].values()) and view["aircraft"]["solution"] is None


def test_status_messages_do_not_keep_old_results_alive(air):
    air.clock_s += 4
    air.send(ground_status(waiting_for="receiver 1: it is unplugged"))
    air.send(AircraftStatus(waiting_for="the receiver"), aircraft="N1")
    view = air.view()
    assert (view["verdict"]["level"], view["verdict"]["why"]) == ("bad", "Waiting for receiver 1: it is unplugged.")
    assert view["aircraft"]["verdict"]["title"] == "No solution"
    assert view["stale"] == {"ground": True, "status": False, "air": False, "flight": True, "plan": True}


def test_a_station_with_long_intervals_is_not_stale_between_them(air):
    air.send(station(interval_s=30, playback_speed=2))
    air.clock_s += 15
    air.send(ground_status())
    assert air.verdict() == ("good", "Service available")


def test_one_aircraft_of_two_without_service_is_a_caution_and_both_is_bad(air):
    air.send(solution(available=False, reason="too_far"), aircraft="N2")
    assert air.verdict() == ("caution", "Service available")
    assert "N2: unavailable. The aircraft is beyond" in air.view()["verdict"]["notes"][0]
    assert air.view("N2")["aircraft"]["name"] == "N2"
    air.send(solution(START_S + 1, available=False, reason="vpl_over_limit"), aircraft="N1")
    assert air.verdict() == ("bad", "Service unavailable")


def test_a_misleading_epoch_outranks_other_good_aircraft(air):
    air.send(solution(error_enu_m=[0, 0, 4.5]), aircraft="N2")
    assert air.verdict() == ("bad", "Misleading guidance for N2")


@pytest.mark.parametrize(
    ("error_enu_m", "guided", "misleading"),
    [([3, 0, 0], True, True), ([0, 3, 0], True, False), ([0, 3, 0], False, True)],
)
def test_the_lateral_error_is_judged_in_a_recording_that_lacks_it(air, tmp_path, error_enu_m, guided, misleading):
    here = station().reference_ecef_m
    north = Approach(name="36", threshold_ecef_m=here, alignment_ecef_m=(here[0], 0.0, 2000.0))
    announced = StationMessage.from_station(Station(reference_ecef_m=here, approaches=(north,)), START_S)
    guidance = Guidance(approach="36", **dict.fromkeys(Guidance.model_fields.keys() - {"approach"}, 0.0))
    values = {"error_enu_m": error_enu_m, "position_ecef_m": list(here), "deviations": guidance if guided else None}
    with recorder(tmp_path) as writer:
        writer.received("gbas/lgf/station", announced.encode())
        payload = solution(lpl_m=2, **values).model_dump_json(exclude={"lateral_error_m"}).encode()
        writer.sent("gbas/lgf/aircraft/N1/solution", payload)
    air.send(SolutionMessage.decode(list(read_messages(tmp_path))[-1].payload), aircraft="N1")
    assert ("true lateral error exceeds" in air.view()["verdict"]["why"]) == misleading


def test_trouble_is_listed_with_its_cause(air):
    receivers = [ReceiverHealth(name="a", state="failed", detail="unplugged", remedy="Plug it in.")]
    alarms = [StatusAlarm(label="recording", text="the disk is full")]
    air.send(corrections(held=["G02"]), ground_status(held=["G02"], receivers=receivers, alarms=alarms))
    view = air.view()
    assert view["verdict"]["level"] == "caution"
    assert view["verdict"]["notes"] == [
        "The disk is full.",
        "Receiver 1: Unplugged. Plug it in.",
        "G02 out of DFree: the ionosphere changes too fast at the ground.",
    ]
    assert (view["satellites"][1]["state"], view["satellites"][1]["ground_iono_m_s"]) == ("limited", [-0.05, 0.02])


def test_a_lone_receiver_is_noted_without_turning_the_banner_yellow(air):
    air.send(corrections().model_copy(update={"receivers": 1}))
    assert air.verdict()[0] == "good"
    assert "nothing cross-checks" in air.view()["verdict"]["notes"][0]


def test_one_aircrafts_absurd_numbers_leave_the_page_readable(air):
    wild = AirSatellite(
        name="G01", azimuth_deg=None, elevation_deg=1e300, reason="new", iono_rate_m_s=1e308, iono_rate_limit_m_s=1e-5
    )
    air.send(solution(1e10, satellites=[wild], mode="new", error_enu_m=[None] * 3, vpl_m=None), aircraft="N2")
    assert air.view("N2")["ground"]["time_s"] == air.view("N1")["time_s"] == 1_715_964_800
    assert json.dumps(air.board.aircraft["N2"].history.since(0), allow_nan=False)


def test_too_few_corrections_are_bad(air):
    air.send(corrections(names=["G01", "G02", "G03"]))
    assert air.verdict() == ("bad", "No usable corrections")


def test_unreadable_messages_are_given_as_the_cause_of_silence():
    air = Air()
    air.board.hear("gbas/roof/status", b'{"version": 2}', air.clock_s)
    assert "upgrade" in air.view()["verdict"]["notes"][0]


def test_one_decision_for_several_modes_is_one_entry(air):
    figures = {"satellite": "G02", "receiver": 3, "statistic": 0.0123, "threshold": 0.01, "unit": "m/s"}
    events = [
        EventEntry(time_s=START_S, action="excluded", reason="divergence", detail=mode, **figures)
        for mode in ("sfcs", "dfree")
    ]
    air.send(EventsMessage(events=events))
    (row,) = air.board.events.since(0)["rows"]
    assert row["title"] == "G02 on receiver 3 excluded (SFCS, DFree)"
    assert row["cause"] == "code and carrier diverge (12.3 against 10.0 mm/s)"


def test_a_short_outage_is_not_thinned_out_of_the_plot(air):
    for tenth in range(1, 11):
        air.send(solution(START_S + tenth / 10, available=tenth != 2), aircraft="N1")
    rows = air.board.aircraft["N1"].history.since(0)["rows"]
    assert [row["available"] for row in rows] == [True, False, True, True]


def test_the_fleet_is_bounded_and_forgets_the_departed(air):
    for number in range(MAX_AIRCRAFT + 10):
        air.clock_s += 0.001
        air.send(AircraftStatus(), aircraft=f"A{number}")
    assert len(air.board.aircraft) == MAX_AIRCRAFT
    assert "N1" not in air.board.aircraft
    air.board.watch(air.clock_s + 601)
    assert not air.board.aircraft


def test_a_series_keeps_ten_minutes_and_starts_over_when_time_does():
    series = RecentRows(step_s=1)
    for time_s in range(2000):
        series.add({"time_s": time_s})
    assert [row["time_s"] for row in series.since(0)["rows"]] == list(range(1399, 2000))
    seen = next_number()
    series.add({"time_s": 2000})
    assert series.since(seen) == {"fresh": False, "rows": [{"time_s": 2000, "gap": False}]}
    series.add({"time_s": 5})
    assert series.since(seen) == {"fresh": True, "rows": [{"time_s": 5, "gap": True}]}


def test_a_restarted_station_shows_nothing_of_its_last_run_and_says_why_the_aircraft_has_no_service(air):
    air.send(station(START_S + 90), corrections(START_S + 90))
    air.send(corrections(START_S + 91), EventsMessage(events=[exclusion("G02", "divergence")]))
    air.restart()
    air.send(GroundStatus(waiting_for="ephemerides. Give a RINEX file."))
    assert air.view()["ground"]["stale"] and air.view()["verdict"]["starting"]
    air.send(station(), corrections(), ground_status())
    air.send(solution(START_S + 95, available=False, reason="stale_corrections"), aircraft="N1")
    view = air.view()
    assert "time is 95 s behind the aircraft's" in view["verdict"]["why"] and not view["in_step"]
    assert [(row["title"], row["earlier_run"]) for row in air.events()] == [
        ("G02 excluded", True),
        ("The station started again", False),
        ("The station went back in time by 91 s", False),
    ]


def test_of_two_stations_under_one_name_only_the_first_is_shown(air):
    rival = Outbox("roof")
    for second in range(1, 6):
        air.clock_s += 1
        air.send(station(START_S + second))
        for message in (station(START_S + 500), corrections(START_S + 500, NAMES[:4]), ground_status(START_S + 500)):
            air.board.hear(*rival.seal(message), air.clock_s)
        air.send(corrections(START_S + second), ground_status(START_S + second))
        if second > 1:
            assert air.board.corrections.time_s == air.board.status.time_s == START_S + second
            assert air.verdict() == ("bad", "Two stations have one name")
    assert [row["title"] for row in air.events() if not row["aircraft"]] == ["Two stations have one name"]
    for second in range(6, 18):
        air.clock_s += 1
        air.send(corrections(START_S + second), ground_status(START_S + second))
    assert air.verdict() == ("caution", "Aircraft N1 is silent")


def test_rows_are_not_joined_across_lost_messages_or_lost_epochs(air):
    for second in (1, 2, 3, 4, 7, 8):
        sealed = air.outboxes["N1"].seal(solution(START_S + second))
        if second != 3:
            air.board.hear(*sealed, air.clock_s)
    assert [row["gap"] for row in air.board.aircraft["N1"].history] == [True, False, False, True, True, False]


def test_the_start_is_calm_but_not_for_ever():
    air, waiting = Air(), GroundStatus(waiting_for="ephemerides. Give a RINEX file.")
    air.send(station(), corrections(names=[]).model_copy(update={"sfcs_screened_out": True}), waiting)
    verdict = air.view()["verdict"]
    assert (verdict["title"], verdict["notes"]) == ("Starting", []) and "about a minute" in verdict["why"]
    air.send(*[waiting] * 100)
    assert air.verdict() == ("bad", "No usable corrections") and "RINEX" in air.view()["verdict"]["why"]


def test_an_unhealthy_satellite_is_no_warning(air):
    message = corrections(held=["G02"])
    message.filters["dfree"].reason[1] = "unhealthy"
    air.send(message)
    assert air.verdict() == ("good", "Service available")


def test_what_the_aircrafts_monitor_holds_is_a_caution_in_any_mode(air):
    air.send(solution(START_S + 1, mode="ifree"), aircraft="N1")
    air.send(EventsMessage(events=[exclusion("G03", "iono_rate_air", detail="dfree")]), aircraft="N1")
    view = air.view()
    assert (view["verdict"]["level"], view["satellites"][2]["state"]) == ("caution", "limited")
    assert view["verdict"]["notes"] == ["N1: G03 out of DFree: the aircraft's two carriers drift apart too fast."]
    air.send(AircraftStatus(time_s=START_S + 9, recap=[]), aircraft="N1")  # its readmission was lost
    assert air.verdict()[0] == "good" and air.events()[0]["ended_s"]


def test_without_a_solution_no_satellite_is_used_and_no_limit_is_shown(air):
    unused = [AirSatellite(name=name, azimuth_deg=0, elevation_deg=45, reason="no_correction") for name in NAMES]
    air.send(solution(START_S + 1, available=False, reason="no_station", vpl_m=None, satellites=unused), aircraft="N1")
    view = air.view()
    assert {one["state"] for one in view["satellites"]} == {"idle"}
    assert (view["aircraft"]["used"], view["aircraft"]["solution"]["val_m"]) == (0, None)


def test_a_station_is_silent_once_a_fast_aircraft_misses_the_same_corrections(air):
    air.clock_s += 0.5
    air.send(solution(START_S + 4, available=False, reason="stale_corrections", correction_age_s=4), aircraft="N1")
    assert air.verdict() == ("stale", "The station is silent")


def test_one_cause_is_one_entry_and_a_recap_repeats_none(air):
    step = [exclusion("G01", reason) for reason in ("carrier_step", "rate_limit", "carrier_acceleration")]
    knock = [exclusion(name, "inconsistent", 30 + n, receiver=2) for n, name in enumerate(NAMES[1:])]
    knock += [exclusion(None, "antenna_moved", 50, receiver=2)]
    storm = [exclusion(name, "iono_rate_ground", 100 + 40 * n, detail="dfree") for n, name in enumerate(["G07", "G08"])]
    ended = [one.model_copy(update={"action": "readmitted", "time_s": START_S + 120}) for one in step]
    air.send(EventsMessage(events=storm))
    air.send(ground_status(START_S + 200, recap=step + knock + storm + ended))
    assert [(row["title"], bool(row["ended_s"])) for row in air.events()] == [
        ("G01 excluded", True),
        ("Receiver 2 excluded", False),
        ("G07, G08 excluded (DFree)", False),
    ]


def test_a_new_fault_is_not_swallowed_by_one_that_still_holds_its_satellite(air):
    storm = [exclusion("G01", "iono_rate_ground"), exclusion("G01", "divergence", 40)]
    air.send(EventsMessage(events=[*storm, exclusion("G01", "carrier_step", 45)]))
    air.send(EventsMessage(events=[exclusion(name, "carrier_step", 90, receiver=1) for name in ("G01", "G02")]))
    assert [row["title"] for row in air.events()] == ["G01 excluded", "G01 excluded", "G01, G02 on receiver 1 excluded"]


def test_aircraft_are_in_natural_order_and_an_unknown_one_is_not_replaced(air):
    for name in ("N10", "N2"):
        air.send(solution(), aircraft=name)
    view = air.view("nope")
    assert [one["name"] for one in view["fleet"]] == ["N1", "N2", "N10"]
    assert (view["aircraft"], view["missing"]) == (None, "nope")


def test_the_plan_has_pads_and_runways_east_and_north_of_the_station(air):
    x_m = station().reference_ecef_m[0]
    runway = Approach(name="36", threshold_ecef_m=(x_m, 100, 0), alignment_ecef_m=(x_m, 100, 2000))
    pad = replace(runway, name="H", threshold_ecef_m=(x_m, -30, 20), glide_path_deg=90, course_width_m=2)
    air.send(StationMessage.from_station(Station(reference_ecef_m=(x_m, 0, 0), approaches=(pad, runway)), START_S))
    air.send(solution(START_S + 1, position_ecef_m=[x_m + 15, -29, 21], lpl_m=1.5), aircraft="N1")
    view = air.view()
    places = [(one["threshold_m"], one["pad_m"]) for one in view["plan"]["places"]]
    assert places == [([-30, 20], 4), ([100, 0], None)] and view["aircraft"]["approach"]["to_pad"]
    assert view["plan"]["aircraft"] == [{"name": "N1", "place_m": [-29, 21], "lpl_m": 1.5, "track_m": []}]


def test_another_aircrafts_track_is_broken_where_it_had_no_position(air):
    for second in range(5):
        place_m = None if second == 2 else [6_378_137, second, 0]
        air.send(solution(START_S + second, position_ecef_m=place_m), aircraft="N2")
    assert air.view()["plan"]["aircraft"][1]["track_m"] == [[4, 0], [3, 0], None, [1, 0], [0, 0]]


def test_the_banner_names_the_aircraft_that_have_service(air):
    air.send(solution(), aircraft="N2")
    air.send(solution(available=False, reason="too_far"), aircraft="N3")
    assert air.view()["verdict"]["why"] == "Within their alert limits: N1, N2 (2 of 3 aircraft)."


def test_a_cut_link_in_a_storm_leaves_the_satellites_idle(air):
    air.send(corrections(START_S + 1, held=NAMES), ground_status(START_S + 1, held=NAMES))
    assert {one["state"] for one in air.view()["satellites"]} == {"limited"}
    unused = [AirSatellite(name=name, azimuth_deg=0, elevation_deg=45, reason="no_correction") for name in NAMES]
    cut = {"available": False, "reason": "stale_corrections", "vpl_m": None, "satellites": unused}
    air.send(solution(START_S + 1, **cut), aircraft="N1")
    assert {(one["state"], one["why"]) for one in air.view()["satellites"]} == {
        ("idle", "the aircraft has no corrections")
    }


@pytest.mark.parametrize("order", [1, -1])
def test_each_exclusion_keeps_its_own_times_in_whatever_order_they_arrive(air, order):
    routine = [exclusion("E27", "unhealthy"), exclusion("G04", "unhealthy", 320)]
    decisions = zip((199, 301, 324, 560), ("excluded", "readmitted") * 2, strict=True)
    recurring = [exclusion("G25", "noisy_channel", second, action, receiver=2) for second, action in decisions]
    for event in (routine + recurring)[::order]:
        air.send(EventsMessage(events=[event]))
    start_s = air.view()["time_s"]
    rows = sorted(
        (row["time_s"] - start_s, row["title"][:3], row["ended_s"] and row["ended_s"] - start_s) for row in air.events()
    )
    assert rows == [(0, "E27", None), (199, "G25", 301), (320, "G04", None), (324, "G25", 560)]


def test_an_entry_of_several_exclusions_lists_the_times_of_each(air):
    events = [exclusion("G01", "iono_rate_ground"), exclusion("G02", "iono_rate_ground", 40)]
    air.send(EventsMessage(events=[*events, exclusion("G01", "iono_rate_ground", 150, "readmitted")]))
    (row,) = air.events()
    parts = [(one["text"][:3], one["time_s"] - row["time_s"], one["ended_s"]) for one in row["parts"]]
    assert parts == [("G01", 0, row["time_s"] + 150), ("G02", 40, None)] and row["ended_s"] is None


def test_a_receiver_that_is_left_out_on_a_satellite_says_so(air):
    events = [exclusion("G01", "noisy_channel", receiver=2), exclusion("G02", "iono_rate_ground", receiver=1)]
    air.send(EventsMessage(events=events))
    assert [one["left_out"] for one in air.view()["ground"]["receivers"]] == ["", "G01"]


@pytest.mark.parametrize(
    ("values", "fix"),
    [
        ({}, "code"),
        ({"estimator": "carrier"}, "float"),
        ({"estimator": "carrier", "integers": 9}, "fixed"),
        ({"vpl_m": None}, None),
    ],
)
def test_the_fix_is_shown_only_while_it_is_current(air, values, fix):
    air.send(solution(START_S + 1, **values), aircraft="N1")
    assert air.view()["aircraft"]["fix"] == fix
    air.clock_s += 4
    assert air.view()["aircraft"]["fix"] is None and air.view()["stale"]["plan"]


@pytest.mark.parametrize(("reason", "level"), [("ok", "good"), ("no_own_fix", "caution"), ("wrong_fix", "bad")])
def test_the_check_of_the_receivers_own_fix_reaches_the_banner(air, reason, level):
    air.send(solution(START_S + 1, check=FixCheck(reason=reason, fixed=True)), aircraft="N1")
    assert air.verdict()[0] == air.view()["aircraft"]["check"]["level"] == level
    air.clock_s += 4
    assert air.view()["aircraft"]["check"] is None


def landings(air, heights_m, lost=(), vpl_m=0.2):
    air.send(with_pad())
    for second, height_m in enumerate(heights_m, 1):
        offsets = {"lateral_m": 0.03, "to_threshold_m": 0.04, "height_m": height_m}
        guidance = Guidance(approach="home", vertical_m=0, lateral_ddm=0, vertical_ddm=0, **offsets)
        verdict = {"available": False, "reason": "vpl_over_limit"} if second in lost else {}
        values = {"deviations": guidance, "vpl_m": vpl_m, "lpl_m": 0.1, "error_enu_m": None}
        air.send(solution(START_S + second, **values, **verdict), aircraft="N1")
    return [(row["level"], row["title"]) for row in air.events()]


HOP_M = [0, 0, 8, 30, 12, 8, 2, 0.4, 0.1, 0, 0.01, -0.01, 0, 0, 0]
LANDED = "Landed 0.05 m from the centre of pad home"


@pytest.mark.parametrize(
    ("lost", "event"),
    [
        ((), ("good", LANDED)),
        ((4,), ("good", LANDED)),
        ((7,), ("bad", LANDED)),
        (range(7, 20), ("bad", "Came down at pad home without service")),
    ],
)
def test_a_landing_is_an_event_that_says_whether_it_had_service(air, lost, event):
    assert landings(air, HOP_M, lost) == [event]


@pytest.mark.parametrize(
    ("heights_m", "vpl_m"), [([0, 8, 2, 0.4, 2, 8, 8, 8], 0.2), ([3, 2, 0.4, 0.3, 0.3, 0.3, 0.3], 6)]
)
def test_neither_a_go_around_nor_a_position_that_converges_is_a_landing(air, heights_m, vpl_m):
    assert landings(air, heights_m, vpl_m=vpl_m) == []


def test_an_aircraft_with_its_own_base_shows_that_base_and_its_frame(air):
    receivers = [ReceiverHealth(name=name, state="running") for name in ("air", "base")]
    air.send(AircraftStatus(receivers=receivers, frame="positions rest on the base's"), aircraft="N1")
    air.send(station(START_S + 1).model_copy(update={"virtual_distance_m": 30e3}))
    view = air.view()
    assert [one["title"] for one in view["aircraft"]["receivers"]] == ["N1", "N1: base"]
    assert (view["aircraft"]["frame"], view["ground"]["virtual_distance_m"]) == ("Positions rest on the base's.", 30e3)
    air.send(GroundStatus(receivers=receivers[1:]))
    view = air.view()
    titles = [one["title"] for end in ("ground", "aircraft") for one in view[end]["receivers"]]
    assert titles == ["Receiver 1, the base", "N1"]
