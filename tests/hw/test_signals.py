"""Which constellations and bands the driver switches on, and what it says of the rest."""

import asyncio
from dataclasses import replace

import pytest

from gbas_emulator.device import MODELS
from gbas_runtime.settings import ReceiverSettings, ServiceFile
from hw.sources import SourceOptions
from tests.support.devices import Rig, on_a_jumping_clock

BEIDOU = ("B1", "B1C", "B2", "B2A", "B3")
ALL_OFF = {f"SIGNAL_BDS_{key}_ENA": 0 for key in BEIDOU} | {"SIGNAL_BDS_ENA": 0, "SIGNAL_QZSS_ENA": 0}


def beidou_on(rig):
    return [key for key in BEIDOU if rig.settings["SIGNAL_BDS_ENA"] and rig.settings.get(f"SIGNAL_BDS_{key}_ENA")]


@pytest.mark.parametrize(
    ("model", "signals"),
    [
        ("f9p", ["B1", "B2"]),
        ("f9p-old", ["B1", "B2"]),
        ("f9p-l5", ["B1", "B2A"]),
        ("f9t", ["B1", "B2A"]),
        ("x20p", ["B1", "B1C", "B2A", "B3"]),
    ],
)
@on_a_jumping_clock
async def test_each_model_gets_all_that_it_has_and_no_glonass(model, signals):
    saved = {key: 0 for key in ALL_OFF if key in MODELS[model].factory_settings()}
    async with Rig(model=model, wiring="USB", saved=saved) as rig:
        await rig.settle()
        assert beidou_on(rig) == signals
        assert rig.settings["SIGNAL_QZSS_ENA"] == rig.settings.get("BDS_USE_GEO_PRN", 1) == 1
        assert not rig.settings.get("SIGNAL_GLO_ENA")
    assert not any("off" in text for text in rig.status.warnings)


@pytest.mark.parametrize(("systems", "on"), [(("gps", "galileo"), ["GPS", "GAL", "QZSS"]), (("beidou",), ["BDS"])])
@on_a_jumping_clock
async def test_the_systems_setting_is_followed(systems, on):
    async with Rig(SourceOptions(systems=systems)) as rig:
        await rig.receiver.configured()
        assert [key for key in ("GPS", "GAL", "BDS", "QZSS") if rig.settings[f"SIGNAL_{key}_ENA"]] == on


def test_a_service_passes_its_systems_to_the_driver():
    source = ServiceFile(systems=["beidou"]).make_source(ReceiverSettings(source="tcp://127.0.0.1:9"), "")
    assert source.options.systems == ("beidou",)


@pytest.mark.parametrize("check_only", [False, True])
@pytest.mark.parametrize(
    ("model", "options", "left", "warning"),
    [
        (MODELS["f9p"], {"baud": 57_600}, [], "leaves BeiDou off: 57600 baud"),
        (MODELS["f9p"], {"rate_hz": 10}, [], "may not keep up 10 Hz"),
        (MODELS["x20p"], {"rate_hz": 5, "baud": 230_400}, [], "leaves BeiDou off: 230400 baud"),
        (MODELS["x20p"], {"rate_hz": 4, "baud": 230_400}, ["B1", "B2A"], "leaves BeiDou's B3I and B1C off"),
        (replace(MODELS["f9p"], lacks=(*MODELS["f9p"].lacks, "SIGNAL_BDS_B")), {}, [], "refuses its B1I"),
    ],
)
@on_a_jumping_clock
async def test_what_is_left_off_is_named_with_its_cause_and_a_check_foretells_it(
    model, options, left, warning, check_only
):
    saved = {"UART1_BAUDRATE": options.get("baud", 230_400)}
    async with Rig(SourceOptions(check_only=check_only, **options), model=model, saved=saved) as rig:
        await asyncio.sleep(15)
        assert rig.receiver.firmware.signal_changes == 0 if check_only else beidou_on(rig) == left
        assert [warning in text for text in rig.status.warnings if "BeiDou" in text] == [True]
