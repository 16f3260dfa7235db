import re

import pytest

from airborne_client.aircraft import Aircraft, load_aircraft
from airborne_client.service import AirService
from gbas_core.errors import InputError
from gbas_runtime.settings import MetricsSettings, RecordingSettings
from lgf_service.service import GroundService
from lgf_service.site import (
    FinalApproach,
    NotificationSettings,
    ReferenceReceiver,
    Site,
    StationData,
    UserSettings,
    load_site,
)
from protocol.mqtt.broker import BrokerSettings
from tests.support import ROOT, gbas

MANUAL = (ROOT / "docs/settings.md").read_text()
SITE = '[[receivers]]\nsource = "tcp://127.0.0.1:9"\nlatitude_deg = 35.04\nlongitude_deg = -89.97\nheight_m = 73.2\n'
AIRCRAFT = '[receiver]\nsource = "tcp://127.0.0.1:9"\n'


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "settings.toml").write_bytes(text.encode(encoding))
    return path


def test_the_manuals_examples_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL, re.S)
    assert len(examples) >= 2
    for text in examples:
        if "[[receivers]]" in text:
            assert load_site(saved(tmp_path, text)).ground_settings().antennas
        else:
            assert load_aircraft(saved(tmp_path, text)).airborne_settings().smoothing_s == 100


def test_the_manual_names_every_setting():
    models = (
        Site,
        Aircraft,
        ReferenceReceiver,
        FinalApproach,
        StationData,
        BrokerSettings,
        MetricsSettings,
        RecordingSettings,
        UserSettings,
        NotificationSettings,
    )
    names = {name for model in models for name in model.model_fields}
    assert {name for name in names if not re.search(rf"`\[*{name}[]` ]", MANUAL)} == set()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it_gives_the_same_site(tmp_path, encoding):
    text = f'name = "Málaga"\n{SITE}'
    clean = load_site(saved(tmp_path, text))
    assert load_site(saved(tmp_path, text.replace("\n", "\r\n"), encoding)) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed = 2", "receivers is missing"),
        ("mask = 5\n" + SITE, "unknown setting mask. Did you mean mask_deg"),
        (SITE + "mask_deg = 5", "belongs at the top of the file"),
        (SITE.replace("[[receivers]]", "[receivers]"), "double brackets"),
        (SITE.replace("35.04", "139.5"), "Are latitude and longitude swapped"),
        (SITE.replace("35.04", "35,04"), "decimals with a point"),
        (SITE.replace("73.2", "73200"), "not on the ground"),
        (SITE.replace("73.2", "true"), "needs a number"),
        (SITE.replace("73.2", "nan"), "finite"),
        (SITE + SITE, "have one source"),
        (SITE + SITE.replace(":9", ":10").replace("35.04", "36.04"), "km apart"),
        ("version = 2\n" + SITE, "Upgrade"),
        (SITE + '[broker]\nhost = "mqtt://a:1883"', "only a name or an address"),
        (SITE + "[broker]\ntls = true", "embedded broker has no TLS"),
        (SITE + '[broker]\nlisten = "192.0.2.1"', "needs a username"),
        (SITE + '[broker]\nlisten = "127.0.0.1:1884"', "port is a separate key"),
        (SITE + '[notifications]\nignore = ["ionosfere"]', "is no label.*ionosphere"),
        (SITE + '[notifications]\nignore = ["antenna_N"]', "number for N"),
        ('nav = "absent.rnx"\n' + SITE, "absent.rnx"),
        ('signing_key = "absent.key"\n' + SITE, "cannot read the signing key"),
        (SITE.replace("tcp://127.0.0.1:9", "absent.ubx"), "no such file"),
        (SITE + SITE.replace("tcp://127.0.0.1:9", "settings.toml"), "Use one kind only"),
        ("a = " + "[" * 5000, "nested more than"),
    ],
)
def test_a_bad_site_file_gets_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        GroundService(load_site(saved(tmp_path, text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SITE, "gbas lgf"),
        ('mode = "dfre"\n' + AIRCRAFT, "'dfree'"),
        ('link = "vdb"\nmode = "ifree"\n' + AIRCRAFT, "VDB messages hold no ifree"),
        (AIRCRAFT + 'error_model = "gad-z"', "gad-z"),
    ],
)
def test_a_bad_aircraft_file_gets_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        AirService(load_aircraft(saved(tmp_path, text)))


def test_labels_to_ignore_may_be_typed_in_any_case(tmp_path):
    site = load_site(saved(tmp_path, SITE + '[notifications]\nignore = ["Ionosphere ", "ANTENNA_2"]'))
    assert site.notifications.ignore == ["ionosphere", "antenna_2"]


def test_a_password_in_the_file_is_refused_and_not_repeated(tmp_path):
    result = gbas("lgf", saved(tmp_path, SITE + '[broker]\nhost = "127.0.0.1"\npassword = "hunter2"'))
    assert result.returncode == 2 and "use password_file" in result.stderr
    assert "hunter2" not in result.stderr and "Traceback" not in result.stderr
