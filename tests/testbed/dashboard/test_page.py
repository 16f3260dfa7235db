"""The page in a real browser."""

import re
import signal
import subprocess

import psutil
import pytest
from playwright.sync_api import expect

from gbas_emulator.emulation import Emulation
from protocol.messages import AirSatellite, EventEntry, EventsMessage, Guidance, StationMessage, StatusAlarm
from protocol.mqtt.broker import BrokerSettings
from protocol.outbox import Outbox
from testbed.dashboard import server
from testbed.dashboard.feeds import LiveFeed
from tests.support import GBAS, ROOT, program
from tests.support.boards import Air, with_pad
from tests.support.broadcasts import STATION
from tests.support.live import Mosquitto, Process, service, wait_for, write_toml
from tests.support.pages import address
from tests.support.reports import START_S, corrections, ground_status, solution
from tests.support.stations import observe, settings_of, troubled_station, write_history


def coloured_pixels(page, plot, red, green, blue):
    """Below the band that names the mode."""
    count = """(canvas, [r, g, b]) => {
        const { data } = canvas.getContext("2d").getImageData(0, 25, canvas.width - 35, canvas.height - 25);
        return data.filter((v, i) => i % 4 == 0 && Math.hypot(v - r, data[i + 1] - g, data[i + 2] - b) < 25 && data[i + 3] > 200).length;
    }"""  # noqa: E501
    return page.locator(f"#{plot} canvas").evaluate(count, [red, green, blue])


def test_every_button_of_the_demo_has_its_effect_and_its_event(page, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    circuit = {"trajectory": {"kind": "circuit", "threshold_s": 90}, "policy": "first-exclusion"}
    scenario = write_toml(tmp_path / "quiet.toml", station={"receivers": 3}, aircraft=[circuit, circuit])
    title, events, pressed = page.locator("#verdict-title"), page.locator("#event-list li"), set()

    def press(label, *effects):
        """Each effect is one new entry."""
        entries = [events.filter(has_text=re.compile(text)) for text in (f"Button: {label}", *effects)]
        counts = [entry.count() for entry in entries]
        button = page.get_by_role("button", name=label)
        name = button.get_attribute("value")
        button.click()
        for entry, count in zip(entries, counts, strict=True):
            expect(entry).to_have_count(count + 1)
        assert page.evaluate("document.activeElement.value") == name
        pressed.add(name)
        return entries[0].first.inner_text()

    def aimed_at(record):
        return re.search(r"\(([A-Z]\d\d)\)", record)[1]

    with Process([*GBAS, "demo", "--no-browser", "--speed", 12, "--scenario", scenario], tmp_path / "log") as demo:
        page.goto(address(demo))
        expect(title).to_have_text("Service available")
        expect(page.locator("#story")).to_contain_text("broadcasts corrections")
        expect(page.locator("#flag")).to_be_hidden()
        expect(page.locator("#plan-view .aircraft")).to_have_count(2)
        page.get_by_role("button", name="air-2 ·").click()
        expect(page.locator("#aircraft-name")).to_have_text("air-2")

        press("Cut the link", "Service unavailable.*air-2: the last corrections are too old")
        expect(events.filter(has_text="Over: Cut the link")).to_have_count(1)
        expect(page.locator("#band .lost").last).to_be_visible()
        assert events.filter(has_text="air: the last corrections").count() == 0
        stepped = aimed_at(press("Satellite clock step", r"^[A-Z]\d\d excluded"))
        expect(page.locator("#verdict-notes")).to_contain_text(stepped)
        biased = aimed_at(press("Receiver fault", "on receiver 1 excluded"))
        expect(events.filter(has_text=f"{biased} on receiver 1 excluded")).to_have_count(1)
        expect(page.locator("#verdict-notes")).to_contain_text(f"Receiver 1 is not used on {biased}")
        press("Jam second frequency", "air-2: there is no second frequency")
        first_hit = aimed_at(press("Ionosphere front", "drift apart too fast|ionosphere changes too fast"))
        assert len({stepped, biased, first_hit}) == 3
        expect(page.locator("#sky-plot .limited").first).to_be_visible()
        wait_for(lambda: coloured_pixels(page, "iono-plot", 184, 92, 0) > 30)
        assert page.locator("#signal-bars .pair").count() > 10
        assert page.locator("#correction-table tbody tr").count() > 10

        page.set_viewport_size({"width": 360, "height": 740})
        press("Stop the station", "The station was stopped")
        expect(title).to_have_text("The station is silent")
        expect(page.locator("#sky")).to_have_class("card old")
        expect(page.locator("#aircraft .badge")).to_have_text("Unavailable")
        expect(page.locator("#flag")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        press("Start the station", "The station started again")
        expect(title).to_have_text("Service available")
        press("Start over")
        expect(events.filter(has_text="excluded")).to_have_count(0)
        expect(title).to_have_text("Service available")
        assert pressed == set(page.locator("#buttons button").evaluate_all("all => all.map((one) => one.value)"))
        assert page.faults == []

        children = psutil.Process(demo.popen.pid).children(recursive=True)
        assert demo.stop(signal.SIGINT) == 0
        assert not any(child.is_running() for child in children)
        assert "Traceback" not in demo.output()
        assert not list(tmp_path.glob("gbas-demo-*"))
    expect(title).to_have_text("No connection to the dashboard")
    expect(page.locator("#aircraft .badge")).to_have_text("Unknown")


def test_names_stay_text_and_the_needles_point_at_the_path(page, tmp_path):
    name, markup = "<script>", "<img src=x onerror=alert(1)>"
    guidance = Guidance(
        approach="36C", lateral_m=20, vertical_m=-5, lateral_ddm=0.0775, vertical_ddm=-0.35, to_threshold_m=900,
        height_m=57,
    )  # fmt: skip
    event = EventEntry(time_s=START_S, action="excluded", reason=markup, detail=markup)
    alarms = [StatusAlarm(label="any", text=text) for text in (markup, *(f"note {n}" for n in range(6)))]
    from_ground = [
        StationMessage.from_station(STATION, START_S),
        corrections(),
        ground_status(alarms=alarms, screening_factor=2.45),
        EventsMessage(events=[event]),
    ]
    ground, neighbour, first, second = Outbox(name), Outbox(markup), Outbox(name, markup), Outbox(name, "N2")

    with Mosquitto(tmp_path) as broker:
        settings = write_toml(tmp_path / "dashboard.toml", station=name, broker=broker.table)

        def shows(selector, text):
            sealed = [ground.seal(message) for message in from_ground]
            sealed += [neighbour.seal(message) for message in from_ground[:2]]
            sealed += [first.seal(solution(deviations=guidance)), second.seal(solution(mode="ifree"))]
            for topic, payload in sealed:
                publish = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-s"]
                subprocess.run(publish, input=payload, check=True)
            page.wait_for_timeout(300)
            return text in page.locator(selector).inner_text()

        with service("dashboard", settings, "--port", 0, "--no-browser") as dashboard:
            page.goto(address(dashboard))
            wait_for(lambda: shows("#deviations", "20.0 m left"))
            needles = page.locator(".needle").evaluate_all("all => all.map((one) => one.style.transform)")
            assert needles == ["translateX(24px)", "translateY(-48px)"]  # fly right, and up
            assert page.locator("#station").inner_text() == name
            for selector in ("#aircraft-name", "#fleet", "#verdict-notes", "#event-list"):
                wait_for(lambda selector=selector: shows(selector, markup))
            assert page.locator("body img, body script").count() == 1  # the logo
            assert "2.45" in page.locator("#screening").inner_text()
            page.get_by_role("button", name="N2").click()
            wait_for(lambda: shows("#mode", "IFree"))
            wait_for(lambda: shows("#verdict-notes", "And 3 more"))
            page.get_by_text("And 3 more").click()
            wait_for(lambda: shows("#verdict-notes", "Note 5."))
            wait_for(lambda: shows("#stations", f"{markup} · Corrections are good"))
            page.locator("#stations button", has_text=markup).click()
            wait_for(lambda: shows("#station", markup) and shows("#aircraft", "No aircraft is reporting"))
            assert "own computer" in page.locator("#history").inner_text()
            page.locator("#stations button", has_text=name).click()
            wait_for(lambda: shows("#fleet", "N2"))
            page.get_by_role("button", name="N2").click()
            assert page.locator("body img, body script").count() == 1
            page.get_by_role("button", name="Dark").click()
            wait_for(lambda: shows("#mode", "IFree") and coloured_pixels(page, "iono-plot", 255, 122, 112) > 100)
            broker.kill()
            expect(page.locator("#verdict-title")).to_have_text("No connection to the broker")
            assert page.faults == []
            assert dashboard.stop() == 0


@pytest.fixture
def drawn(page):
    """Serves the page with no server, and draws a board on it."""

    def draw(board, clock_s):
        feed = LiveFeed(BrokerSettings(), board.name)  # never run, so it connects to nothing
        feed.board, feed.clock_s, feed.problem = board, lambda: clock_s, lambda: ""
        update = server._Routes(feed)._update({}, "")
        static = ROOT / "testbed/dashboard/static"
        page.route("**/", lambda route: route.fulfill(path=static / "index.html"))
        page.route("**/static/*", lambda route: route.fulfill(path=static / route.request.url.rpartition("/")[2]))
        page.route("**/update?*", lambda route: route.fulfill(json=update))
        page.goto("http://127.0.0.1/")
        expect(page.locator("#station")).to_have_text(board.name)

    return draw


def test_no_line_crosses_an_outage_and_a_pad_is_drawn_to_scale(page, drawn):
    air = Air()
    air.send(with_pad())
    for second in range(60):
        time_s, out = START_S + second, 20 <= second < 40
        if not out:
            air.send(corrections(time_s), ground_status(time_s, held=["G02"]))
        rate = AirSatellite(
            name="G01", azimuth_deg=0, elevation_deg=45, reason="ok", iono_rate_m_s=0.001, iono_rate_limit_m_s=0.02
        )
        over_pad = {"position_ecef_m": None if 50 <= second < 52 else [6_378_138, 10 + second / 200, 0], "lpl_m": 0.2}
        air.send(solution(time_s, satellites=[rate], integers=12, **over_pad), aircraft="N1")
    drawn(air.board, air.clock_s)
    tripped = """(canvas) => [0.2, 0.5, 0.8].map((share) => {
        const { data } = canvas.getContext("2d").getImageData(36 + share * (canvas.width - 68), 0, 1, canvas.height);
        return data.some((v, i) => i % 4 == 0 && Math.hypot(v - 184, data[i + 1] - 92, data[i + 2]) < 25);
    })"""
    assert page.locator("#iono-plot canvas").evaluate(tripped) == [True, False, True]
    assert page.locator("#plan-view polyline.trail").count() == 2
    pad_px, bound_px = (float(page.locator(f"#plan-view .{one}").get_attribute("r")) for one in ("pad", "bound"))
    assert pad_px > 50 and bound_px / pad_px == pytest.approx(0.2)
    expect(page.locator("#fix")).to_have_text("Fixed · 12 integers")
    assert page.faults == []


def test_a_site_that_records_has_a_history_view(page, tmp_path):
    emulation, folder = Emulation(troubled_station(3 * 3600, receivers=3)), tmp_path / "recorded/lgf-lgf"
    folder.mkdir(parents=True)
    write_history(folder / "history.sqlite", settings_of(emulation), *observe(emulation), days=3)
    with Mosquitto(tmp_path) as broker:
        receivers = [{"source": "COM3", "ecef_m": [6_378_137, 0, 0]}]
        settings = {"broker": broker.table, "recording": {"directory": "recorded"}, "receivers": receivers}
        with service(
            "dashboard", write_toml(tmp_path / "site.toml", **settings), "--port", 0, "--no-browser"
        ) as served:
            page.goto(address(served))
            episodes = page.locator("#incident-list li", has_text="Ionosphere episode")
            expect(episodes).to_have_count(1)
            page.get_by_role("button", name="Week").click()
            expect(episodes).to_have_count(3)
            expect(page.locator("#history-facts")).to_contain_text("2025-06-02")
            assert page.locator("#history canvas").count() == 4
            assert page.faults == []
