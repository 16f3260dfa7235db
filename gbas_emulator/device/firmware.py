"""What a receiver says: its answers, its status messages, and the measurements that its settings let through."""

import struct
from collections.abc import Mapping

from gbas_core.gps_time import TAG_TOLERANCE_S
from gbas_emulator.device.frames import RAWX, SFRBX, SYNC, rawx_time
from gbas_emulator.device.models import NAMES, DeviceModel
from gbas_emulator.own_fix import NAV_PVT, gga
from gbas_emulator.ubx import frame

_ACK, _NAK, _INF_ERROR = b"\x05\x01", b"\x05\x00", b"\x04\x00"
_CFG_PRT, _CFG_VALSET, _CFG_VALGET = b"\x06\x00", b"\x06\x8a", b"\x06\x8b"
_MON_VER, _MON_COMMS, _MON_RF = b"\x0a\x04", b"\x0a\x36", b"\x0a\x38"
_NAV_STATUS = b"\x01\x03"
_SEC_UNIQID, _SEC_SIG = b"\x27\x03", b"\x27\x09"

_POLLED = {RAWX: "RXM_RAWX", _MON_RF: "MON_RF", _SEC_SIG: "SEC_SIG", _NAV_STATUS: "NAV_STATUS"}

_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}  # by a key's top digit
_MOST_KEYS = 64
_RAM, _LASTING = 0b001, 0b110
_BAUDS = (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)
_SHORTEST_INTERVAL_MS = 50
_PORT_IDS = {"UART1": 1, "UART2": 2, "USB": 3}

_ANTENNA = {"unknown": 1, "ok": 2, "short": 3, "open": 4}
_JAMMING = {"unknown": 0, "ok": 1, "warning": 2, "critical": 3}
_SPOOFING = {"unknown": 0, "ok": 1, "indicated": 2, "affirmed": 3}

_SYSTEMS = {0: "GPS", 1: "SBAS", 2: "GAL", 3: "BDS", 5: "QZSS", 6: "GLO"}
_SIGNALS = {
    0: {0: "L1CA", 3: "L2C", 4: "L2C", 6: "L5", 7: "L5"},
    2: {0: "E1", 1: "E1", 3: "E5A", 4: "E5A", 5: "E5B", 6: "E5B"},
    3: {0: "B1", 1: "B1", 2: "B2", 3: "B2", 4: "B3", 10: "B3", 5: "B1C", 6: "B1C", 7: "B2A", 8: "B2A"},
    5: {0: "L1CA", 4: "L2C", 5: "L2C", 8: "L5", 9: "L5"},
}
_FROM_BEIDOU_GEO = {(3, 1), (3, 3), (3, 10)}  # the signals that carry D2

# Unless it is given fixes, its NMEA is that of a receiver without a fix.
_NMEA = (
    b"$GNRMC,,V,,,,,,,,,,N,V*37\r\n",
    b"$GNVTG,,,,,,,,,N*2E\r\n",
    b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n",
    b"$GNGLL,,,,,,V,N*7A\r\n",
)
_NMEA_BUFFER_FULL = b"$GNTXT,01,01,00,txbuf alloc*61\r\n"


class Firmware:
    def __init__(self, model: DeviceModel, unique_id: bytes, port: str, saved: Mapping[str, int]) -> None:
        self.model, self.unique_id, self.port = model, unique_id, port
        self.saved = dict(saved)  # what outlasts a reset
        self.signal_changes = 0  # each restarts the tracking
        self._has_fixes = False
        self.reset()

    def reset(self) -> None:
        self.settings = self.model.factory_settings() | self.saved
        self._polled: set[str] = set()  # messages that go out once, with the next epoch

    @property
    def interval_s(self) -> float:
        return self.settings["RATE_MEAS"] * self.settings["RATE_NAV"] / 1000

    @property
    def baud(self) -> int | None:
        """Of our port; None for USB."""
        return self.settings.get(f"{self.port}_BAUDRATE")

    @property
    def is_asked_for_raw_data(self) -> bool:
        return bool(self.rate_of("RXM_RAWX")) or "RXM_RAWX" in self._polled

    def rate_of(self, message: str) -> int:
        """Every how many epochs a message goes out on our port; 0 for never."""
        return self._speaks("UBX") * self.settings.get(f"MSGOUT_UBX_{message}_{self.port}", 0)

    def _is_due(self, message: str, count: int) -> bool:
        return self._take_poll(message) or bool((rate := self.rate_of(message)) and count % rate == 0)

    def _take_poll(self, message: str) -> bool:
        polled = message in self._polled
        self._polled.discard(message)
        return polled and bool(self._speaks("UBX"))

    def _speaks(self, protocol: str) -> int:
        return self.settings.get(f"{self.port}OUTPROT_{protocol}", 0)

    def answer(self, request: bytes) -> list[bytes]:
        kind, payload = request[2:4], request[6:-2]
        answers: list[bytes] | None = None
        if not request.startswith(SYNC):
            return []
        if kind == _CFG_VALSET:
            answers = self._set(payload)
        elif kind == _CFG_VALGET:
            answers = self._get(payload)
        elif kind == _CFG_PRT and not payload and self.model.tells_port:
            answers = [frame(kind, struct.pack("<B7xI8x", _PORT_IDS[self.port], self.baud or 0))]
        elif kind == _MON_COMMS and not payload:
            answers = [self._ports()]
        elif kind == _MON_VER and not payload:
            answers = [self._version()]
        elif kind == _SEC_UNIQID and not payload:
            answers = [frame(kind, b"\x01\0\0\0" + self.unique_id)]
        elif not payload and f"MSGOUT_UBX_{_POLLED.get(kind)}_{self.port}" in self.settings:
            self._polled.add(_POLLED[kind])
        if kind[0] == _CFG_VALSET[0]:  # only the class CFG is acknowledged, and a poll's answer comes first
            answers = [frame(_NAK, kind)] if answers is None else [*answers, frame(_ACK, kind)]
        return (answers or []) * self._speaks("UBX")

    def _ports(self) -> bytes:
        """Every port is listed, with no traffic counted. Only bits 2 to 4 of the error flags tell ours."""
        output_port = (_PORT_IDS[self.port] + 1) * self.model.tells_output_port
        head = bytes([0, len(_PORT_IDS), output_port << 2, 0, 0, 1, 5, 6])
        return frame(_MON_COMMS, head + b"".join(struct.pack("<H38x", number << 8) for number in _PORT_IDS.values()))

    def _version(self) -> bytes:
        model = self.model
        extensions = ("ROM BASE 0x118B2060", f"FWVER={model.firmware}", f"PROTVER={model.protocol}")
        texts = (*extensions, f"MOD={model.module}", "GPS;GLO;GAL;BDS", "SBAS;QZSS")
        head = struct.pack("30s10s", b"EXT CORE 1.00 (emulated)", model.hardware.encode())
        return frame(_MON_VER, head + b"".join(struct.pack("30s", text.encode()) for text in texts))

    def _set(self, payload: bytes) -> list[bytes] | None:
        """All or nothing."""
        changes, start = {}, 4
        while start < len(payload):
            key = int.from_bytes(payload[start : start + 4], "little")
            if NAMES.get(key) not in self.settings:
                return None
            end = start + 4 + _VALUE_BYTES[key >> 28]
            changes[NAMES[key]] = int.from_bytes(payload[start + 4 : end], "little")
            start = end
        if (
            start != len(payload)
            or len(changes) > _MOST_KEYS
            or not payload[1] & (_RAM | _LASTING)
            or not _is_valid(self.settings | changes, self.model)
        ):
            return None
        if payload[1] & _RAM:
            self.signal_changes += any(name.startswith("SIGNAL") for name in changes)
            self.settings |= changes
        if payload[1] & _LASTING:
            self.saved |= changes
        return []

    def _get(self, payload: bytes) -> list[bytes] | None:
        keys = [int.from_bytes(payload[start : start + 4], "little") for start in range(4, len(payload), 4)]
        if not 0 < len(keys) <= _MOST_KEYS:
            return None
        layer = {0: self.settings, 7: self.model.factory_settings()}.get(payload[1], self.saved)
        if any(NAMES.get(key) not in layer for key in keys):
            return None
        pairs = (
            key.to_bytes(4, "little") + layer[NAMES[key]].to_bytes(_VALUE_BYTES[key >> 28], "little") for key in keys
        )
        return [frame(_CFG_VALGET, bytes([1, payload[1], 0, 0]) + b"".join(pairs))]

    def status(self, count: int, antenna: str, jamming: str, spoofing: str) -> list[bytes]:
        """What goes out besides the measurements, at the `count`th epoch."""
        messages = list(_NMEA) * self._speaks("NMEA") * (not self._has_fixes)
        if self._is_due("MON_RF", count):
            flags = _JAMMING[jamming] * self.settings.get("ITFM_ENABLE", 0)  # newer firmware has no such monitor
            blocks = (struct.pack("<4B8xHHB7x", band, flags, _ANTENNA[antenna], 1, 80, 5000, 10) for band in (0, 1))
            messages.append(frame(_MON_RF, b"\0\2\0\0" + b"".join(blocks)))
        if self._is_due("SEC_SIG", count):
            flags = 0b1001 | _JAMMING[jamming] << 1 | _SPOOFING[spoofing] << 4
            messages.append(frame(_SEC_SIG, bytes([2, flags, 0, 0])))
        if self._is_due("NAV_STATUS", count):
            messages.append(frame(_NAV_STATUS, struct.pack("<7xB8x", _SPOOFING[spoofing] << 3)))
        return messages

    def navigation(self, count: int, geoid_m: float | None) -> list[bytes]:
        """A NAV-PVT of which only the fix and the two heights' difference mean anything. None is no fix."""
        if self._has_fixes or not self._is_due("NAV_PVT", count):
            return []
        fix = (0, 0, 0, -17_000) if geoid_m is None else (3, 1, 0, round(-1000 * geoid_m))
        return [frame(NAV_PVT, struct.pack("<20xBB10xii52x", *fix))]

    def complaint(self) -> list[bytes]:
        """What it says of a full transmit buffer."""
        if self._speaks("UBX") and self.settings[f"INFMSG_UBX_{self.port}"] & 1:
            return [frame(_INF_ERROR, b"txbuf alloc")]
        return [_NMEA_BUFFER_FULL] * self._speaks("NMEA")

    def select(self, frames: list[bytes]) -> list[bytes]:
        """Of everything that the antenna could give, what the settings ask for."""
        chosen = []
        for message in frames:
            if message[2:4] == SFRBX and self.rate_of("RXM_SFRBX") and self._tracks(message[6], message[8]):
                chosen.append(message)
            elif message[2:4] == RAWX and self._take_poll("RXM_RAWX"):
                chosen.append(self._without_untracked(message))
            elif message[2:4] == RAWX and (rate := self.rate_of("RXM_RAWX")):
                week, tow_s = rawx_time(message)
                # Before it knows the time, a receiver measures on a grid of its own.
                if not week or self._is_on_grid(tow_s, rate):
                    chosen.append(self._without_untracked(message))
            elif message[2:4] == NAV_PVT:
                self._has_fixes, tow_s = True, int.from_bytes(message[6:10], "little") / 1000
                chosen += [message] if self._is_on_grid(tow_s, self.rate_of("NAV_PVT")) else []
                chosen += [gga(message)] if self._is_on_grid(tow_s, self._speaks("NMEA")) else []
        return chosen

    def _is_on_grid(self, tow_s: float, rate: int) -> bool:
        return bool(rate) and (tow_s + TAG_TOLERANCE_S) % (rate * self.interval_s) < 2 * TAG_TOLERANCE_S

    def _without_untracked(self, rawx: bytes) -> bytes:
        signals = list(zip(rawx[42:-2:32], rawx[44:-2:32], strict=True))
        if not (untracked := {signal for signal in set(signals) if not self._tracks(*signal)}):
            return rawx
        blocks = [rawx[22 + 32 * n : 54 + 32 * n] for n, signal in enumerate(signals) if signal not in untracked]
        return frame(RAWX, rawx[6:17] + bytes([len(blocks)]) + rawx[18:22] + b"".join(blocks))

    def _tracks(self, system_id: int, signal_id: int) -> bool:
        """Health plays no part: it keeps a signal out of a receiver's own fix, but not out of RXM-RAWX."""
        system = _SYSTEMS.get(system_id)
        needed = [f"SIGNAL_{system}_ENA"]
        if system_id in _SIGNALS:
            needed.append(f"SIGNAL_{system}_{_SIGNALS[system_id].get(signal_id)}_ENA")
        if (system_id, signal_id) in _FROM_BEIDOU_GEO and "BDS_USE_GEO_PRN" in self.settings:
            needed.append("BDS_USE_GEO_PRN")
        return all(map(self.settings.get, needed))


def _is_valid(settings: Mapping[str, int], model: DeviceModel) -> bool:
    """A constellation is tracked on all of the model's main bands or not at all."""
    lacks_a_band = any(
        settings.get(f"SIGNAL_{_SYSTEMS[system]}_ENA") and settings.get(f"{name}_ENA") == 0
        for system, bands in _SIGNALS.items()
        for band in bands.values()
        if (name := f"SIGNAL_{_SYSTEMS[system]}_{band}") not in model.optional_signals
    )
    timing = settings["RATE_MEAS"] >= _SHORTEST_INTERVAL_MS and settings["RATE_NAV"] >= 1
    return timing and {settings["UART1_BAUDRATE"], settings["UART2_BAUDRATE"]} <= {*_BAUDS} and not lacks_a_band
