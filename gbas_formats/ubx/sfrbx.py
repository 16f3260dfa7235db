"""RXM-SFRBX: takes the navigation bits out of u-blox's 32-bit words, and checks them."""

import struct
from array import array
from collections.abc import Callable
from typing import NamedTuple

from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.signals import System, slot
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.navbits import beidou, fnav, inav, lnav
from gbas_formats.navbits.collector import FrameCollector, IssueCollector
from gbas_formats.navbits.crc import crc24q

KIND = b"\x02\x13"
_WORDS_AT = 14  # in the frame
_TEN_WORDS = struct.Struct("<10I")
_BEIDOU_GNSS = 3
_D1_D2_SIGNALS = (0, 1, 2, 3, 4, 10)  # B1I, B2I and B3I, each of which has another sigId on geostationary satellites
# The messages that give us no ephemeris, by gnssId and sigId.
_UNDECODED = {
    **{(0, signal): (System.GPS, "CNAV") for signal in (3, 4, 6, 7)},
    **{(5, signal): (System.QZSS, "CNAV") for signal in (4, 5, 8, 9)},
    **{(3, signal): (System.BEIDOU, "B-CNAV1") for signal in (5, 6)},
    **{(3, signal): (System.BEIDOU, "B-CNAV2") for signal in (7, 8)},
    (5, 12): (System.QZSS, "that of L1C/B"),
}
_UNSOUND = "navigation words that fail their parity or CRC"


class _Packing(NamedTuple):
    system: System
    message: NavMessage
    word_counts: tuple[int, ...]
    part: Callable[[bytes], tuple[int, int] | None]  # its number and bits; None if it is no part of an ephemeris
    is_sound: Callable[[bytes], bool]


class NavigationDecoder:
    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._collectors: dict[tuple[int, NavMessage, int], IssueCollector] = {}  # by gnssId, message and svId
        self._beidou: dict[int, FrameCollector] = {}
        self.healthy_l5: frozenset[int] = frozenset()  # the GPS satellites whose latest word on their L5 is good

    def decode(self, frame: bytes, now_s: float | None) -> Ephemeris | None:
        """The ephemeris that this frame completes or withdraws, if any."""
        if len(frame) < _WORDS_AT + 2:
            return None
        gnss, prn, signal, _, words = frame[6:11]
        if len(frame) != _WORDS_AT + 4 * words + 2:
            return None
        if undecoded := _UNDECODED.get((gnss, signal)):
            self._facts.messages.hear_undecoded(*undecoded, prn)
            if gnss == 0 and words == 10:
                self._read_l5_health(frame)
        elif gnss == _BEIDOU_GNSS and signal in _D1_D2_SIGNALS and words == 10:
            return self._decode_beidou(frame, prn, signal, now_s)
        packing = _PACKINGS.get((gnss, signal))
        if packing is None or words not in packing.word_counts:
            return None
        self._facts.messages.decoded.add(packing.system)
        part = packing.part(frame)
        collector = part and (self._collectors.get((gnss, packing.message, prn)) or self._start(gnss, packing, prn))
        if not part or not collector or collector.is_repeat(*part, now_s):
            return None
        if not packing.is_sound(frame):
            self._facts.left_out[_UNSOUND] += 1
            return None
        return collector.add(*part, now_s)

    def _decode_beidou(self, frame: bytes, prn: int, signal: int, now_s: float | None) -> Ephemeris | None:
        words = tuple(word & 0x3FFFFFFF for word in _TEN_WORDS.unpack_from(frame, _WORDS_AT))
        if prn not in self._beidou:
            if (satellite := slot(System.BEIDOU, prn)) is None:
                return None
            self._beidou[prn] = FrameCollector(satellite, self._facts)
        collector, subframe = self._beidou[prn], beidou.without_parity(words)
        self._facts.messages.decoded.add(System.BEIDOU)
        if words[0] >> 19 != beidou.PREAMBLE or not collector.needs(subframe):
            return None
        used = 5 if collector.message == NavMessage.D2 else 10  # the rest of D2's first subframe is reserved
        if beidou.with_parity(subframe)[:used] != words[:used]:
            self._facts.left_out[_UNSOUND] += 1
            return None
        return collector.add(signal, subframe, now_s)

    def _read_l5_health(self, frame: bytes) -> None:
        """CNAV's message 10 has the health of L1, L2 and L5 in its bits 52 to 54 (IS-GPS-705 20.3.3.1.1.2)."""
        words = _TEN_WORDS.unpack_from(frame, _WORDS_AT)
        if words[0] >> 24 != lnav.PREAMBLE or words[0] >> 12 & 63 != 10:
            return
        satellite = slot(System.GPS, words[0] >> 18 & 63)
        if satellite is None or crc24q((int.from_bytes(struct.pack(">10I", *words)) >> 20).to_bytes(38)):
            self._facts.left_out[_UNSOUND] += 1
        elif words[1] >> 10 & 1:
            self.healthy_l5 -= {satellite}
            self._facts.unhealthy_l5.add(satellite)
        else:
            self.healthy_l5 |= {satellite}

    def _start(self, gnss: int, packing: _Packing, prn: int) -> IssueCollector | None:
        if (satellite := slot(packing.system, prn)) is None:
            return None
        collector = IssueCollector(satellite, packing.message, self._facts)
        return self._collectors.setdefault((gnss, packing.message, prn), collector)


def _lnav_part(frame: bytes) -> tuple[int, int] | None:
    words = _TEN_WORDS.unpack_from(frame, _WORDS_AT)
    number = words[1] >> 8 & 7
    # Old firmware does not name the signal, and CNAV is as long as LNAV, but has its preamble two bits higher.
    if words[0] >> 22 & 0xFF != lnav.PREAMBLE or number not in lnav.LAYOUTS:
        return None
    subframe = 0
    for word in words:
        subframe = subframe << 24 | word >> 6 & 0xFFFFFF
    return number, subframe


def _lnav_is_sound(frame: bytes) -> bool:
    return all(map(lnav.parity_holds, _TEN_WORDS.unpack_from(frame, _WORDS_AT)))


def _page(frame: bytes) -> int:
    """Eight words as 256 bits, top bit first. A ninth word, which some firmware adds, carries nothing."""
    words = array("I", frame[_WORDS_AT : _WORDS_AT + 32])
    words.byteswap()
    return int.from_bytes(words)


def _bits(page: int, start: int, count: int) -> int:
    return page >> (256 - start - count) & ((1 << count) - 1)


def _inav_part(frame: bytes) -> tuple[int, int] | None:
    # A nominal page is an even half that starts 00 and the word type, then an odd half that starts 10.
    number = frame[_WORDS_AT + 3]
    if number not in inav.LAYOUTS or frame[_WORDS_AT + 19] >> 6 != 0b10:
        return None
    page = _page(frame)
    return number, _bits(page, 2, 112) << 16 | _bits(page, 130, 16)


def _inav_is_sound(frame: bytes) -> bool:
    page = _page(frame)
    return not crc24q((_bits(page, 0, 114) << 106 | _bits(page, 128, 106)).to_bytes(28))


def _fnav_part(frame: bytes) -> tuple[int, int] | None:
    number = frame[_WORDS_AT + 3] >> 2
    return (number, _bits(_page(frame), 0, 214)) if number in fnav.LAYOUTS else None


def _fnav_is_sound(frame: bytes) -> bool:
    return not crc24q(_bits(_page(frame), 0, 238).to_bytes(30))


_INAV = _Packing(System.GALILEO, NavMessage.INAV, (8, 9), _inav_part, _inav_is_sound)
# By gnssId and sigId. Firmware that does not name the signal writes 0.
_PACKINGS = {
    (0, 0): _Packing(System.GPS, NavMessage.LNAV, (10,), _lnav_part, _lnav_is_sound),
    (2, 0): _INAV,
    (2, 1): _INAV,
    (2, 5): _INAV,
    (2, 3): _Packing(System.GALILEO, NavMessage.FNAV, (8, 9), _fnav_part, _fnav_is_sound),
    (5, 0): _Packing(System.QZSS, NavMessage.LNAV, (10,), _lnav_part, _lnav_is_sound),
}
