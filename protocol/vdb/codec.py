"""Message blocks of types 1, 2, 4 and 11, to and from plain dictionaries. None stands for a field's "not given"."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from protocol.vdb import layouts
from protocol.vdb.bits import Layout, Reader, Values, VdbError, crc32q, mirrored, pack, size, with_crc

MAX_BLOCK_BYTES = 222
_CRC_BYTES = 4
ENVELOPE_BYTES = size(layouts.HEADER) + _CRC_BYTES
_FAS_BYTES = size(layouts.FAS) + _CRC_BYTES
DATA_SET_BYTES = size(layouts.DATA_SET_HEADER) + _FAS_BYTES + size(layouts.ALERT_LIMITS)
APPROACHES_PER_BLOCK = (MAX_BLOCK_BYTES - ENVELOPE_BYTES) // DATA_SET_BYTES


def _read_corrections(head: Layout, source: Layout, reader: Reader) -> Values:
    values = reader.read(head)
    return values | {"sources": [reader.read(source) for _ in range(values["measurements"])]}


def _pack_corrections(head: Layout, source: Layout, values: Mapping[str, Any]) -> bytes:
    sources = values["sources"]
    return pack(head, {**values, "measurements": len(sources)}) + b"".join(pack(source, one) for one in sources)


def _read_station(reader: Reader) -> Values:
    values = reader.read(layouts.TYPE_2)
    additional = [{"number": 1} | reader.read(layouts.ADDITIONAL_1)] if reader.left else []
    while reader.left:
        header = reader.read(layouts.ADDITIONAL_HEADER)
        data = reader.take(header["length"] - size(layouts.ADDITIONAL_HEADER))
        if header["number"] < 2:
            raise VdbError(f"an additional block has the number {header['number']}")
        known = header["number"] == 3 and len(data) == size(layouts.ADDITIONAL_3)
        fields = Reader(data).read(layouts.ADDITIONAL_3) if known else {"data": data.hex().upper()}
        additional.append({"number": header["number"]} | fields)
    return values | {"additional": additional}


def _pack_station(values: Mapping[str, Any]) -> bytes:
    packed = pack(layouts.TYPE_2, values)
    for place, block in enumerate(values["additional"]):
        if (place == 0) != (block["number"] == 1):
            raise VdbError("additional block 1 has no header, so it must come first")
        if place == 0:
            packed += pack(layouts.ADDITIONAL_1, block)
        else:
            data = bytes.fromhex(block["data"]) if "data" in block else pack(layouts.ADDITIONAL_3, block)
            length = size(layouts.ADDITIONAL_HEADER) + len(data)
            packed += pack(layouts.ADDITIONAL_HEADER, {"length": length, "number": block["number"]}) + data
    return packed


def _read_approaches(reader: Reader) -> Values:
    approaches = []
    while reader.left:
        if (length := reader.read(layouts.DATA_SET_HEADER)["length"]) != DATA_SET_BYTES:
            raise VdbError(f"a data set of {length} bytes is not a final approach segment")
        segment = reader.take(_FAS_BYTES)
        if crc32q(segment):
            raise VdbError("a final approach segment fails its own CRC")
        values = Reader(segment).read(layouts.FAS)
        values["tch_m"] = round(values.pop("tch_steps") * layouts.TCH_STEP_M[values["tch_unit"]], 6)
        approaches.append(values | reader.read(layouts.ALERT_LIMITS))
    return {"approaches": approaches}


def _pack_approaches(values: Mapping[str, Any]) -> bytes:
    return b"".join(
        pack(layouts.DATA_SET_HEADER, {"length": DATA_SET_BYTES})
        + with_crc(pack(layouts.FAS, one | {"tch_steps": one["tch_m"] / layouts.TCH_STEP_M[one["tch_unit"]]}))
        + pack(layouts.ALERT_LIMITS, one)
        for one in values["approaches"]
    )


_READERS: dict[int, Callable[[Reader], Values]] = {
    1: partial(_read_corrections, layouts.TYPE_1, layouts.TYPE_1_SOURCE),
    2: _read_station,
    4: _read_approaches,
    11: partial(_read_corrections, layouts.TYPE_11, layouts.TYPE_11_SOURCE),
}
_PACKERS: dict[int, Callable[[Mapping[str, Any]], bytes]] = {
    1: partial(_pack_corrections, layouts.TYPE_1, layouts.TYPE_1_SOURCE),
    2: _pack_station,
    4: _pack_approaches,
    11: partial(_pack_corrections, layouts.TYPE_11, layouts.TYPE_11_SOURCE),
}


def encode(values: Mapping[str, Any]) -> bytes:
    """A value that its field cannot hold raises VdbError; nothing is ever wrapped or clipped here."""
    body = _PACKERS[values["type"]](values) if values["type"] in _PACKERS else bytes.fromhex(values["data"])
    length = ENVELOPE_BYTES + len(body)
    if length > MAX_BLOCK_BYTES:
        raise VdbError(f"{length} bytes are more than the {MAX_BLOCK_BYTES} that a block holds")
    return with_crc(pack(layouts.HEADER, {"test": False, **values, "length": length}) + body)


def decode(block: bytes) -> Values:
    """One whole block. Another type than ours keeps its message as hex, in `data`."""
    length = _length(block)
    if length != len(block):
        raise VdbError(f"the header gives a length of {length} bytes, but there are {len(block)}")
    if crc32q(block):
        raise VdbError("the CRC does not match, so the block is damaged")
    reader = Reader(block[:-_CRC_BYTES])
    header = reader.read(layouts.HEADER)
    values = {name: header[name] for name in ("station", "type", "length", "test")}
    if header["type"] not in _READERS:
        return values | {"data": reader.left.hex().upper()}
    values |= _READERS[header["type"]](reader)
    reader.finish()
    return values


def _length(data: bytes) -> int:
    if len(data) < ENVELOPE_BYTES:
        raise VdbError(f"a block has at least {ENVELOPE_BYTES} bytes, not {len(data)}")
    if data[0] not in (0x55, 0xFF):
        raise VdbError(f"it starts with {data[0]:02X}, where a block has 55 (or FF for a test)")
    length = mirrored(data[5:6])[0]
    if not ENVELOPE_BYTES <= length <= MAX_BLOCK_BYTES:
        raise VdbError(f"the header gives a length of {length} bytes, outside {ENVELOPE_BYTES} to {MAX_BLOCK_BYTES}")
    return length


def split(data: bytes) -> Iterator[bytes]:
    """Blocks that stand end to end, as in one burst. They are not checked."""
    start = 0
    while start < len(data):
        length = _length(data[start : start + ENVELOPE_BYTES])
        yield data[start : start + length]
        start += length


def standing(blocks: Iterable[bytes], types: Iterable[int] = (2, 4)) -> list[bytes]:
    """The blocks that describe the station and its approaches. They are not checked."""
    return [block for block in blocks if int.from_bytes(mirrored(block[4:5])) in types]
