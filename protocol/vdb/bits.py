"""Fields, their bit order and the CRC (ICAO Annex 10 volume I, appendix B, 3.6.3.4).

Fields go out least significant bit first, and bytes are written with the first bit sent on top. So a block is one
little-endian integer with each byte mirrored.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Values = dict[str, Any]

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_POLYNOMIAL = 0x1_8141_41AB
_FLOAT_NOISE = 1e-9  # of a step: 0.14 / 0.02 is a little over 7, and must not be rounded up to 8


class VdbError(ValueError):
    """Bytes that are not a valid block, or a value that its field cannot hold."""


def _crc_of_byte(byte: int) -> int:
    register = byte << 24
    for _ in range(8):
        register <<= 1
        if register >> 32:
            register ^= _POLYNOMIAL
    return register


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc32q(data: bytes) -> int:
    """Zero for data that ends in its own CRC."""
    register = 0
    for byte in data:
        register = (register & 0xFF_FFFF) << 8 ^ _CRC_TABLE[register >> 24 ^ byte]
    return register


def with_crc(data: bytes) -> bytes:
    return data + crc32q(data).to_bytes(4, "big")


def up(steps: float) -> int:
    return math.ceil(steps - _FLOAT_NOISE)


def down(steps: float) -> int:
    return math.floor(steps + _FLOAT_NOISE)


@dataclass(frozen=True, slots=True)
class Number:
    name: str
    bits: int
    step: float = 1
    offset: float = 0
    signed: bool = False
    absent: int | None = None  # the code that stands for None
    rounding: Callable[[float], int] = round  # `up` for a bound, `down` for a limit
    top: float = math.inf  # where that is less than the bits could hold

    def _code(self, value: float) -> int | None:
        if not abs(value) < 1e12:
            return None
        code = self.rounding((value - self.offset) / self.step)
        lowest = -(1 << self.bits - 1) if self.signed else 0
        fits = lowest <= code < lowest + (1 << self.bits) and code != self.absent
        return code if fits and abs(code * self.step + self.offset) <= self.top + 1e-9 else None

    def holds(self, value: float) -> bool:
        return self._code(value) is not None

    def pack(self, value: float | None) -> int:
        code = self.absent if value is None else self._code(value)
        if code is None:
            raise VdbError(f"{self.name} = {value} is outside the range of its field")
        return code % (1 << self.bits)

    def unpack(self, code: int) -> float | None:
        if self.signed and code >> self.bits - 1:
            code -= 1 << self.bits
        if code == self.absent:
            return None
        value = round(code * self.step + self.offset, 12)
        if abs(value) > self.top:
            raise VdbError(f"{self.name} = {value} is outside the range of its field")
        return value


@dataclass(frozen=True, slots=True)
class Enumerated:
    name: str
    bits: int
    meanings: Mapping[int, Any]

    def pack(self, value: Any) -> int:
        for code, meaning in self.meanings.items():
            if meaning == value:
                return code
        raise VdbError(f"{self.name} cannot be {value!r}")

    def unpack(self, code: int) -> Any:
        if code not in self.meanings:
            raise VdbError(f"{self.name} has the undefined code {code:#x}")
        return self.meanings[code]


@dataclass(frozen=True, slots=True)
class Letters:
    """Four characters of six-bit IA-5, the last one first, padded with spaces."""

    name: str
    bits: int  # 24, or 32 with a byte for each

    def pack(self, value: str) -> int:
        if len(value) > 4 or not all(" " <= letter <= "_" for letter in value):
            raise VdbError(f"{self.name} = {value!r} is not up to four capitals or digits")
        return sum((ord(letter) & 63) << self.bits // 4 * place for place, letter in enumerate(value.ljust(4)[::-1]))

    def unpack(self, code: int) -> str:
        width = self.bits // 4
        letters = [code >> width * place & (1 << width) - 1 for place in (3, 2, 1, 0)]
        if max(letters) > 63:
            raise VdbError(f"{self.name} is not six-bit text")
        return "".join(chr(letter if letter >= 32 else letter + 64) for letter in letters).rstrip()


@dataclass(frozen=True, slots=True)
class Spare:
    """Shown only when not zero, as a later edition of the standard may make it."""

    name: str
    bits: int


Layout = Sequence[Number | Enumerated | Letters | Spare]


def size(layout: Layout) -> int:
    """In bytes; every layout fills whole ones."""
    return sum(field.bits for field in layout) // 8


def pack(layout: Layout, values: Mapping[str, Any]) -> bytes:
    number = 0
    for field in reversed(layout):
        code = values.get(field.name, 0) if isinstance(field, Spare) else field.pack(values[field.name])
        number = number << field.bits | code
    return number.to_bytes(size(layout), "little").translate(_MIRRORED)


def mirrored(data: bytes) -> bytes:
    return data.translate(_MIRRORED)


class Reader:
    def __init__(self, data: bytes) -> None:
        self.left = data

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self.left):
            raise VdbError("the message ends before its last field")
        taken, self.left = self.left[:count], self.left[count:]
        return taken

    def read(self, layout: Layout) -> Values:
        number = int.from_bytes(mirrored(self.take(size(layout))), "little")
        values: Values = {}
        for field in layout:
            number, code = divmod(number, 1 << field.bits)
            if not isinstance(field, Spare):
                values[field.name] = field.unpack(code)
            elif code:
                values[field.name] = code
        return values

    def finish(self) -> None:
        if self.left:
            raise VdbError(f"{len(self.left)} bytes follow the message's last field")
