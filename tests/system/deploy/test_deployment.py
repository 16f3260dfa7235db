"""There is no container engine in CI: Compose reads the files, and what they would start runs as plain processes."""

import json
import os
import re
import stat
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from airborne_client.aircraft import load_aircraft
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import load_scenario
from lgf_service.site import load_site
from protocol import signing
from tests.support import GBAS, ROOT, free_port, program
from tests.support.live import Process, wait_for
from tests.support.replays import run

DEPLOY = ROOT / "deploy"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/dashboards/gbas.json").read_text())["panels"]


def compose(*overrides):
    files = [word for name in ("docker-compose.yml", *overrides) for word in ("-f", name)]
    command = [program("docker-compose"), *files, "config", "--format", "json"]
    return json.loads(subprocess.check_output(command, cwd=ROOT))["services"]


def mounts(service):
    return {volume["target"]: volume["source"] for volume in service["volumes"]}


def test_every_container_is_unprivileged_checked_and_local():
    services = compose()
    assert set(services) == {"mosquitto", "emulator", "lgf", "air", "dashboard", "prometheus", "grafana"}
    for service in services.values():
        assert int(service["user"].partition(":")[0]) > 0
        assert service["healthcheck"]["test"] and service["restart"] == "unless-stopped"
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        assert all(Path(one["source"]).exists() for one in service["volumes"] if one["type"] == "bind")


def test_the_override_swaps_the_emulator_for_devices():
    services = compose("docker-compose.devices.yml")
    assert "emulator" not in services
    for name in ("lgf", "air", "dashboard"):
        assert mounts(services[name])["/etc/gbas"] == str(DEPLOY / "devices")
    assert mounts(services["lgf"])["/var/lib/gbas"] == "recordings"
    site, aircraft = load_site(DEPLOY / "devices/site.toml"), load_aircraft(DEPLOY / "devices/aircraft.toml")
    emulated = load_site(DEPLOY / "emulated/site.toml"), load_aircraft(DEPLOY / "emulated/aircraft.toml")
    for ours, run_below in zip((site, aircraft), emulated, strict=True):
        assert (ours.broker, ours.metrics) == (run_below.broker, run_below.metrics)
    links = re.findall(r'SYMLINK\+="(.*)"', (DEPLOY / "udev/70-gbas.rules").read_text())
    assert {site.receivers[0].source, aircraft.receiver.source} <= {f"/dev/{link}" for link in links}


def test_the_emulated_site_file_has_the_scenarios_positions():
    site = load_site(DEPLOY / "emulated/site.toml").ground_settings()
    emulated = Emulation(load_scenario(DEPLOY / "emulated/scenario.toml")).ground_settings()
    for ours, true in zip(site.antennas, emulated.antennas, strict=True):
        assert ours.position_ecef_m == pytest.approx(true.position_ecef_m, abs=1e-3)
    (ours,), (true,) = site.station.approaches, emulated.station.approaches
    assert ours.threshold_ecef_m == pytest.approx(true.threshold_ecef_m, abs=1e-3)


def test_promtool_passes_the_rules_and_each_has_a_unit_test():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "alerts.test.yml")):
        result = subprocess.run([program("promtool"), *arguments], cwd=DEPLOY / "prometheus", capture_output=True)
        assert result.returncode == 0, result.stdout + result.stderr
    tested = re.findall(r"alertname: (\w+)\n", (DEPLOY / "prometheus/alerts.test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in RULES}


def test_systemd_has_nothing_to_say_about_the_unit(tmp_path):
    unit = tmp_path / "gbas@lgf.service"
    unit.write_text((DEPLOY / "systemd/gbas@.service").read_text().replace("/opt/gbas/bin/gbas", sys.executable))
    result = subprocess.run([program("systemd-analyze"), "verify", "--man=no", unit], capture_output=True, text=True)
    assert result.returncode == 0 and "gbas" not in result.stderr, result.stderr


class Stack:
    """Compose's commands and mounted files, with free ports, this machine for each host, and folders of our own."""

    def __init__(self, folder):
        self.folder, self.services = folder, compose()
        self.ports = {str(port): str(free_port()) for port in (1883, 8080, 9090, 9120, 9121, *range(9111, 9116))}

    def local(self, text, name):
        text = re.sub(rf"(?<![\d.])({'|'.join(self.ports)})(?![\d.])", lambda port: self.ports[port[0]], text)
        text = re.sub(r'0\.0\.0\.0|\b(emulator|lgf|air)(?=:\d)|(?<=host = ")mosquitto', "127.0.0.1", text)
        text = re.sub(r"(?<![\w/])(/etc/\w+|/var/lib/gbas|/prometheus)", rf"{self.folder / name}\1", text)
        return text.replace("_interval: 5s", "_interval: 1s")

    def process(self, name, *more):
        for target, source in mounts(self.services[name]).items():
            copy = self.folder / name / target[1:]
            files = {copy / path.name: path for path in Path(source).glob("*") if Path(source).is_absolute()}
            for path, original in ({copy: Path(source)} if Path(source).is_file() else files).items():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(self.local(original.read_text(), name))
        (self.folder / name).mkdir(exist_ok=True)
        return Process([*self.command(name, self.services[name]["command"]), *more], self.folder / name / "log")

    def command(self, name, words):
        words = [self.local(word, name) for word in words]
        first, *rest = [name, *words] if words[0].startswith("-") else words  # the image's entry point
        return [*({"gbas": GBAS, "python": [sys.executable]}.get(first) or [program(first)]), *rest]

    def get(self, port, path):
        with suppress(OSError), urlopen(f"http://127.0.0.1:{self.ports[str(port)]}{path}", timeout=20) as answer:
            return answer.readline() if path == "/stream" else answer.read()

    def query(self, expression):
        answer = self.get(9090, f"/api/v1/query?{urlencode({'query': expression})}")
        return answer and json.loads(answer)["data"]["result"]


def test_the_stack_as_plain_processes(tmp_path):
    stack = Stack(tmp_path)
    with ExitStack() as running:
        # The one addition: the ephemerides would take half a minute at the real pace.
        started = {
            name: running.enter_context(stack.process(name, *(("--speed", "3") if name == "emulator" else ())))
            for name in ("mosquitto", "emulator", "lgf", "air", "dashboard", "prometheus")
        }

        def logs():
            return "\n".join(f"{name}: {one.output()[-1500:]}" for name, one in started.items())

        wait_for(lambda: stack.get(9120, "/readyz") and stack.get(9121, "/readyz"), logs)
        wait_for(lambda: len(stack.query('up{job=~"gbas-.*"} == 1') or ()) == 2, logs)
        wait_for(lambda: stack.query("gbas_air_vpl_meters > 0") and stack.query("gbas_lgf_screening_factor"), logs)
        wait_for(lambda: b'"name":"air"' in (stack.get(8080, "/stream") or b""), logs)
        for name in started:
            check = stack.command(name, stack.services[name]["healthcheck"]["test"][1:])
            wait_for(lambda check=check: subprocess.run(check, capture_output=True).returncode == 0, logs)

        exported = stack.get(9120, "/metrics"), stack.get(9121, "/metrics")
        for text in exported:
            assert subprocess.run([program("promtool"), "check", "metrics"], input=text).returncode == 0
        expressions = [one["expr"] for one in (*RULES, *(target for panel in PANELS for target in panel["targets"]))]
        for expression in expressions:
            plain = re.sub(r"\$__\w+", "1m", expression).replace("$station", ".*")
            assert stack.query(plain) is not None, f"Prometheus refuses {plain}"
        for name in re.findall(r"gbas_\w+", " ".join(expressions)):
            assert re.search(rf"\b{name}\b", b"".join(exported).decode()), f"no service exports {name}"
        documented = (ROOT / "docs/metrics.md").read_text()
        for name in re.findall(r"# TYPE (gbas_\w+)", b"".join(exported).decode()):
            assert f"`{name}`" in documented or name.endswith("_created")

        assert [started[name].stop() for name in ("air", "lgf", "dashboard", "emulator")] == [0, 0, 0, 0]


def test_the_image_and_the_systemd_recipe_install_what_notifications_need():
    for file in ("Dockerfile", "docs/deployment.md"):
        (command,) = re.findall(r"pip install .*", (ROOT / file).read_text())
        assert command.endswith('[notify]"')
    assert "GBAS_NOTIFY_URLS" in compose()["lgf"]["environment"]


def test_the_systemd_recipe_gives_the_service_its_key_and_nobody_else(tmp_path):
    """Its lines that fill /etc/gbas run as they stand, into a folder of ours and for our own group."""
    assert run("init", tmp_path / "settings", "--ground=/dev/ttyACM0", "--air=/dev/ttyACM1").code == 0
    recipe = (ROOT / "docs/deployment.md").read_text().partition("## systemd")[2]
    for line in re.findall(r"^sudo (.*/etc/gbas.*)", recipe, re.MULTILINE):
        local = line.replace("/etc/gbas", "etc").replace("-g gbas", f"-g {os.getgid()}")
        subprocess.run(local.split(), cwd=tmp_path, check=True)
    key = tmp_path / "etc" / tomllib.loads((tmp_path / "etc/lgf.toml").read_text())["signing_key"]
    assert signing.load_private_key(key) and stat.S_IMODE(key.stat().st_mode) == 0o640
