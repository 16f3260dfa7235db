"""What has gone wrong between receivers and computers in the field, and what must then happen."""

import asyncio
import gzip
import logging
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gbas_core.gps_time import nominal_time_s
from gbas_emulator.device import MODELS, raw_output
from gbas_formats.measurements.framing import Framer
from hw.sources import SourceOptions
from tests.support import data
from tests.support.devices import START_S, Rig, on_a_jumping_clock, rawx, until


@on_a_jumping_clock
async def test_frames_that_come_a_few_bytes_at_a_time_all_arrive():
    pieces = asyncio.Queue()

    def cut(data):
        for start in range(0, len(data), 7):
            pieces.put_nowait(data[start : start + 7])

    async def trickle():
        while True:
            rig.cable.link.arrivals.put_nowait(await pieces.get())
            await asyncio.sleep(0.001)

    rig = Rig(wiring="USB")
    rig.cable.to_computer = cut
    task = asyncio.create_task(trickle())
    async with rig:
        await rig.settle()
        skipped = rig.status.skipped_bytes  # the port was opened in mid-sentence
        await asyncio.sleep(3)
    task.cancel()
    assert (rig.status.lost_epochs, rig.status.skipped_bytes, rig.status.reconnects) == (0, skipped, 0)
    last = next(r.batch.observations for r in reversed(rig.readings) if len(r.batch.observations))
    assert last.tracks["l2"].code_m.tolist() == [[2.1e7 + prn for prn in range(1, 11)] * 2]


@pytest.mark.parametrize("length", [b"\xff\xff", b"\xf0\x1f"])
@on_a_jumping_clock
async def test_a_false_header_with_a_huge_length_is_counted_and_delays_nothing(length):
    async with Rig() as rig:
        await rig.settle()
        skipped = rig.status.skipped_bytes
        rig.receiver.send([b"\xb5\x62\x02\x15" + length])
        await asyncio.sleep(5)
    assert (rig.status.skipped_bytes - skipped, rig.status.lost_epochs) == (6, 0)
    assert max(delay_s for _, delay_s in rig.current()) < 0.1


@on_a_jumping_clock
async def test_only_nmea_with_listen_only_is_said_within_seconds():
    async with Rig(SourceOptions(listen_only=True)) as rig:
        assert await until(lambda: rig.status.detail == "the receiver sends no raw measurements") < 5
    assert "RXM-RAWX" in rig.status.remedy


@on_a_jumping_clock
async def test_only_nmea_with_a_broken_wire_is_said_within_seconds_and_mends_itself():
    rig = Rig()
    rig.cable.to_receiver = lambda data: b""
    async with rig:
        assert await until(lambda: "no raw measurements" in rig.status.detail) < 8
        assert "RX pin" in rig.status.remedy
        rig.cable.to_receiver = lambda data: data
        await rig.settle()


@on_a_jumping_clock
async def test_unplugging_shows_at_once_and_the_receiver_is_set_up_again():
    async with Rig() as rig:
        await rig.settle()
        await rig.receiver.unplug()
        assert await until(lambda: rig.readings[-1].status.state == "failed", step_s=0.001) < 0.01
        assert (rig.status.detail, rig.status.antenna) == ("the receiver was unplugged", "unknown")
        await asyncio.sleep(10)
        assert rig.settings["RATE_MEAS"] == 1000
        await rig.receiver.plug()
        assert await rig.reach("running") < 5
        assert (rig.settings["RATE_MEAS"], rig.status.reconnects) == (500, 1)
    tags_s = [tag_s for tag_s, _ in rig.current()]
    assert rig.status.lost_epochs == 2 * (tags_s[-1] - tags_s[0]) + 1 - len(tags_s) > 20


@pytest.mark.parametrize(
    ("device", "within_s"), [({}, 4), ({"wiring": "USB"}, 4), ({"wiring": "USB", "saved": raw_output(1.0)}, 11)]
)
@on_a_jumping_clock
async def test_a_reset_is_noticed_and_undone(device, within_s):
    async with Rig(**device) as rig:
        await rig.settle()
        await asyncio.sleep(2)
        rig.receiver.reset()
        assert await until(lambda: any("lost its settings" in r.status.detail for r in rig.readings)) < within_s
        await until(lambda: rig.settings["RATE_MEAS"] == 500)
        await rig.settle()


@on_a_jumping_clock
async def test_silence_is_noticed_and_outlived():
    async with Rig() as rig:
        await rig.settle()
        await asyncio.sleep(2)
        rig.receiver.silent = True
        assert await rig.reach("failed") < 4
        assert rig.status.detail == "the receiver has gone silent"
        await asyncio.sleep(60)
        rig.receiver.silent = False
        assert await rig.reach("running") < 15


@pytest.mark.parametrize("bridged", [False, True])
@on_a_jumping_clock
async def test_a_line_that_cannot_carry_the_data_never_passes_late_epochs_as_current(bridged):
    rig = Rig(SourceOptions(baud=38_400), bridged=bridged)
    rig.epoch = partial(rawx, satellites=19)  # 4900 bytes a second, on a line for 3840
    async with rig:
        await rig.reach("late")
        await asyncio.sleep(120)
        assert rig.status.state == "late"
        assert "higher baud rate" in rig.status.remedy
        assert any("100% of 38400 baud" in text for text in rig.status.warnings)
        assert rig.status.late_epochs > 150
        assert max(delay_s for _, delay_s in rig.current()) < 1 + 0.65  # the limit, and one message's own time
        rig.epoch = partial(rawx, satellites=5)
        assert await rig.reach("running") < 5


@on_a_jumping_clock
async def test_a_line_that_was_overflowing_before_we_joined_is_late_too():
    rig = Rig(SourceOptions(listen_only=True), saved=raw_output(baud=38_400))
    rig.epoch = partial(rawx, satellites=19)
    rig.cable.to_computer = lambda data: data if time.monotonic() > 30 else b""
    async with rig:
        await asyncio.sleep(90)
    assert rig.status.state == "late"
    assert rig.current() == []


@on_a_jumping_clock
async def test_a_nearly_full_line_is_warned_of_and_still_used():
    rig = Rig(SourceOptions(baud=38_400))
    rig.epoch = partial(rawx, satellites=13)
    async with rig:
        await rig.reach("running")
        late_epochs = rig.status.late_epochs
        await asyncio.sleep(10)
    assert (rig.status.state, rig.status.late_epochs) == ("running", late_epochs)
    assert "too slow" in rig.status.warnings[-1]


@on_a_jumping_clock
async def test_of_a_backlog_from_a_stalled_network_only_the_fresh_end_is_current():
    async with Rig(wiring="USB", bridged=True) as rig:
        await rig.settle()
        held = []
        rig.cable.to_computer = held.append
        await asyncio.sleep(2.6)
        rig.cable.to_computer = lambda data: b"".join(held.pop(0) for _ in range(len(held))) + data
        await asyncio.sleep(3)
    assert max(delay_s for _, delay_s in rig.current()) <= 1.001
    assert (rig.status.late_epochs, rig.status.lost_epochs, rig.status.state) == (3, 0, "running")


@on_a_jumping_clock
async def test_a_full_transmit_buffer_is_told_once_a_minute_and_lost_epochs_are_counted(caplog):
    async with Rig(wiring="USB") as rig:
        await rig.settle()

        def drop_every_fourth(time_s):
            if time_s % 2:
                return rawx(time_s)
            rig.receiver.send(rig.receiver.firmware.complaint())
            return b""

        rig.epoch = drop_every_fourth
        await asyncio.sleep(100)
        rig.epoch = rawx
        await asyncio.sleep(1)
        assert (rig.status.lost_epochs, rig.status.late_epochs) == (50, 0)
        assert "too slow for its output" in rig.status.warnings[0]
        await asyncio.sleep(61)
        assert rig.status.warnings == ()
    told = [record for record in caplog.records if "transmit buffer" in record.message]
    assert [record.levelno for record in told] == [logging.WARNING] * 2


@on_a_jumping_clock
async def test_an_unknown_optional_key_is_skipped_and_the_rest_of_its_message_sent_again(caplog):
    caplog.set_level(logging.INFO)
    async with Rig(model="f9p-old") as rig:
        await rig.settle()
        assert (rig.settings["NAVSPG_DYNMODEL"], rig.settings["MSGOUT_UBX_MON_RF_UART1"]) == (2, 2)
    assert "skipped what this firmware lacks: CFG_MSGOUT_UBX_SEC_SIG_UART1" in caplog.text


@on_a_jumping_clock
async def test_an_unknown_required_key_is_named():
    async with Rig(model=replace(MODELS["f9p"], module="NEO-M9N", lacks=("MSGOUT_UBX_RXM_RAWX",))) as rig:
        await rig.reach("failed")
    assert rig.status.detail == "the NEO-M9N (HPG 1.50) refuses CFG_MSGOUT_UBX_RXM_RAWX_UART1"


@on_a_jumping_clock
async def test_tags_off_the_nominal_epoch_keep_their_value_and_lose_no_epoch():
    rig = Rig()
    rig.epoch = lambda time_s: rawx(
        time_s + (0.011 if time_s < START_S + 5 else -0.010), clock_reset=time_s % 1000 == 5
    )
    async with rig:
        await asyncio.sleep(10)
    tags_s = np.array([tag_s for tag_s, _ in rig.current()])
    assert set(np.round(tags_s - nominal_time_s(tags_s), 6)) == {0.011, -0.010}
    assert (rig.status.lost_epochs, rig.status.late_epochs, rig.status.interval_s) == (0, 0, 0.5)


@on_a_jumping_clock
async def test_a_time_that_goes_back_is_named():
    async with Rig() as rig:
        await rig.settle()
        rig.epoch = lambda time_s: rawx(time_s - 3600)
        await rig.reach("waiting")
        assert rig.status.detail == "the receiver's time has gone back"


@on_a_jumping_clock
async def test_a_real_f9ps_complaints_of_a_full_buffer_are_heard(caplog):
    frames = Framer().feed(gzip.decompress(data("ubx/f9p-2hz-a.ubx.gz").read_bytes()))
    rig = Rig(SourceOptions(listen_only=True), bridged=True, wiring="USB")
    async with rig:
        await asyncio.sleep(0.1)
        for message in frames:
            rig.receiver.send([message])
            await asyncio.sleep(0.5 if message[2:4] == b"\x02\x15" else 0)
    assert sum(b"txbuf alloc" in message for message in frames) == 42
    assert (caplog.text.count("transmit buffer is full"), rig.status.epochs, rig.status.late_epochs) == (1, 84, 0)
