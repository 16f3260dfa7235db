"""The commands that only check a receiver write none of its settings."""

import asyncio
import json

import pytest

from gbas_core.gps_time import WEEK_S
from gbas_emulator.device import EmulatedReceiver, play
from tests.support import GBAS
from tests.support.devices import rawx
from tests.support.live import write_toml

pytestmark = pytest.mark.slow


async def test_a_receiver_that_feeds_an_autopilot_is_checked_and_left_as_it_is(tmp_path):
    async def gbas(*arguments):
        process = await asyncio.create_subprocess_exec(*GBAS, *map(str, arguments), stdout=asyncio.subprocess.PIPE)
        return (await process.communicate())[0]

    epochs = ((2400 * WEEK_S + n / 2, 2 * [rawx(2400 * WEEK_S + n / 2)]) for n in range(10**4))
    autopilot = {"TMODE_MODE": 2, "UART2OUTPROT_NMEA": 1}
    async with EmulatedReceiver(saved=autopilot) as receiver, EmulatedReceiver(model="f9p-old", number=2) as spoofed:
        requests, answer = [], receiver.firmware.answer
        receiver.firmware.answer = lambda request: requests.append(request[2:4]) or answer(request)
        spoofed.spoofing = "indicated"
        player = asyncio.create_task(play([receiver, spoofed], epochs))
        site = write_toml(tmp_path / "site.toml", receivers=[{"source": one.address} for one in (receiver, spoofed)])
        report = json.loads(await gbas("doctor", site, "--json"))
        await gbas("receivers", receiver.address)
        await gbas("init", tmp_path / "new", "--ground", "COM3", "--air", receiver.address)
        player.cancel()
    assert b"\x06\x8b" in requests and b"\x06\x8a" not in requests  # CFG-VALGET, but no CFG-VALSET
    found = [f"{one['subject']} {one['verdict']}: {one['text']}" for one in report["findings"]]
    for words in (
        "1 ok: tcp://",
        "1 ok: 10 GPS and 10 Galileo",
        "1 unchecked: Its position",
        "2 problem: Its spoofing",
    ):
        assert any(words in text for text in found), found
    assert not any("1 warning" in text or "1 problem" in text for text in found), found
