"""The emulated device, as pyubx2 and a real receiver's recording see it."""

import gzip

from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import UBX_CONFIG_DATABASE, UBXMessage, UBXReader

from gbas_emulator.device import MODELS, raw_output
from gbas_emulator.device.firmware import Firmware
from gbas_emulator.device.models import NAMES
from gbas_emulator.ubx import frame
from gbas_formats.measurements.framing import Framer
from hw.ublox import messages
from tests.support import data
from tests.support.devices import ALL_SIGNALS, START_S, rawx

ACK, NAK = bytes.fromhex("b56205010200068a98c1"), bytes.fromhex("b56205000200068a97bc")


def device(model="f9p", **saved):
    return Firmware(MODELS[model], bytes(5), "UART1", saved)


def valset(layers=1, **settings):
    return UBXMessage.config_set(layers, 0, list(settings.items())).serialize()


def test_every_key_has_the_number_that_pyubx2_gives_it():
    assert {UBX_CONFIG_DATABASE[f"CFG_{name}"][0]: name for name in NAMES.values()} == NAMES


def test_from_the_factory_it_sends_sound_nmea_and_no_measurements():
    fresh = device()
    sentences = fresh.status(0, "ok", "ok", "ok") + fresh.complaint()
    assert Framer().feed(b"".join(sentences)) == sentences
    assert [sentence[3:6] for sentence in sentences] == [b"RMC", b"VTG", b"GGA", b"GLL", b"TXT"]
    assert fresh.select([rawx(START_S)]) == []


def test_a_message_is_applied_whole_or_not_at_all_and_only_flash_outlasts_a_reset():
    f9p = device()
    assert f9p.answer(valset(CFG_RATE_MEAS=500, CFG_SIGNAL_GPS_L5_ENA=1)) == [NAK]
    assert f9p.answer(valset(CFG_RATE_MEAS=500, CFG_SIGNAL_GPS_L2C_ENA=0)) == [NAK]
    assert f9p.settings["RATE_MEAS"] == 1000
    assert f9p.answer(valset(CFG_RATE_MEAS=500)) == f9p.answer(valset(4, CFG_RATE_NAV=2)) == [ACK]
    values, _ = f9p.answer(UBXMessage.config_poll(0, 0, ["CFG_RATE_MEAS", "CFG_RATE_NAV"]).serialize())
    assert (UBXReader.parse(values).CFG_RATE_MEAS, UBXReader.parse(values).CFG_RATE_NAV) == (500, 1)
    f9p.reset()
    assert (f9p.settings["RATE_MEAS"], f9p.settings["RATE_NAV"]) == (1000, 2)


def test_only_the_chosen_rate_and_signals_go_out():
    f9p = device(**raw_output(1.0), SIGNAL_GLO_ENA=0)
    chosen = f9p.select([rawx(START_S + n / 2 - 0.002, ALL_SIGNALS, satellites=1) for n in range(4)])
    first, second = map(UBXReader.parse, chosen)
    assert round(second.rcvTow - first.rcvTow, 6) == 1
    signals = [(getattr(first, f"gnssId_0{n + 1}"), getattr(first, f"sigId_0{n + 1}")) for n in range(first.numMeas)]
    assert signals == [(0, 0), (0, 3), (2, 0), (2, 6)]


def test_new_firmware_tells_of_jamming_only_in_sec_sig():
    f9p = device(UART1OUTPROT_NMEA=0, MSGOUT_UBX_MON_RF_UART1=1, MSGOUT_UBX_SEC_SIG_UART1=1)
    rf, sig = map(UBXReader.parse, f9p.status(0, "open", "warning", "affirmed"))
    assert (rf.nBlocks, rf.antStatus_02, rf.jammingState_01, sig.jammingState, sig.spoofingState) == (2, 4, 0, 2, 3)


def test_the_driver_reads_a_real_f9ps_version_and_the_other_forms_of_status():
    texts = [b"ROM BASE 0x118B2060", b"FWVER=HPG 1.50", b"PROTVER=27.50", b"MOD=ZED-F9P", b"GPS;GLO;GAL;BDS"]
    head = b"EXT CORE 1.00 (f17067)".ljust(30, b"\0") + b"00190000\0\0"
    version = frame(messages.MON_VER, head + b"".join(text.ljust(30, b"\0") for text in texts))
    assert messages.read_identity(version) == messages.Identity("ZED-F9P", "HPG 1.50", 27.5)
    short_block = frame(messages.MON_RF, bytes([0, 1, 0, 0, 0, 2, 3]) + bytes(17))
    assert messages.read_health(short_block) == {"antenna": "short", "jamming": "warning"}
    version_1 = frame(messages.SEC_SIG, bytes([1, 0, 0, 0, 0b111, 0, 0, 0, 0b101, 0, 0, 0]))
    assert messages.read_health(version_1) == {"jamming": "critical"}


KINDS = [b"\x06\x8a", b"\x06\x8b", b"\x06\x00", b"\x0a\x04", b"\x0a\x38", b"\x27\x03", b"\x27\x09"]
KEYS = st.sampled_from([key.to_bytes(4, "little") for key in NAMES])


@given(st.sampled_from(KINDS), st.lists(st.binary(max_size=4) | KEYS, max_size=16).map(b"".join))
def test_no_frame_upsets_either_end(kind, payload):
    message = frame(kind, payload)
    answers = device().answer(message)
    assert Framer().feed(b"".join(answers)) == answers
    assert set(messages.read_health(message)) <= {"antenna", "jamming"}
    assert messages.read_identity(message).model.isprintable()
    assert messages.read_port(message) in (None, "UART1", "UART2", "USB")
    assert len(messages.read_unique_id(message)) <= 12
    assert all(isinstance(value, int | float) for value in messages.read_values(message).values())


def test_the_driver_reads_real_status_messages_as_pyubx2_does():
    frames = Framer().feed(gzip.decompress(data("ubx/f9t-l2-no-sfrbx.ubx.gz").read_bytes()))
    reports = [message for message in frames if messages.kind_of(message) == messages.MON_RF]
    assert {(rf.antStatus_01, rf.jammingState_01) for rf in map(UBXReader.parse, reports)} == {(2, 0)}
    assert [messages.read_health(report) for report in reports] == [{"antenna": "ok"}] * 75
