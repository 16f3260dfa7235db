"""One file's batches, by the format that its content shows."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gbas_core.errors import InputError
from gbas_core.observations import Batch
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.compression import peek, rinex_label
from gbas_formats.rinex.header import read_header
from gbas_formats.rinex.navigation import read_navigation
from gbas_formats.rinex.observations import ObservationReader

BLOCK_EPHEMERIDES = 5000


def decode(
    chunks: Iterator[bytes], path: Path, facts: FileFacts, near_time_s: float | None, moving: bool
) -> Iterator[Batch]:
    head, chunks = peek(chunks)
    if not head:
        state = "is cut short before its first record" if facts.remarks else "is empty"
        raise InputError(f"{path} {state}. Check that the recording or the download finished.")
    if rinex_label(head):
        return decode_rinex(chunks, path, facts, ObservationReader(facts))
    from gbas_formats.measurements.stream_files import read_stream

    return read_stream(chunks, path, facts, near_time_s, moving)


def decode_rinex(chunks: Iterator[bytes], path: Path, facts: FileFacts, reader: ObservationReader) -> Iterator[Batch]:
    header, chunks = read_header(chunks, path)
    facts.format, facts.rinex_version = "rinex", f"{header.version:.2f}"
    facts.place(header.position_ecef_m, header.antenna_enu_m, of_marker=True)
    facts.station.virtual |= header.non_physical
    if header.kind == "O":
        yield from map(Batch, reader.read(header, chunks, facts))
    elif header.kind in tuple("NGHEL"):
        ephemerides = read_navigation(header, chunks, facts)
        while block := list(islice(ephemerides, BLOCK_EPHEMERIDES)):
            yield Batch(ephemerides=block)
    else:
        raise InputError(f"{path} is RINEX of type {header.kind!r}. Give an observation or a navigation file.")
