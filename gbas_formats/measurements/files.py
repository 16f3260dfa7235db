"""Recordings and navigation files of any format and compression, told apart by their content."""

import io
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.observations import Batch, concatenate
from gbas_core.signals import System
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import ANY_SYSTEM
from gbas_formats.measurements.compression import ChunkReader, Unpacker, peek
from gbas_formats.measurements.conditioning import Conditioning
from gbas_formats.measurements.file_sets import files_named, is_file_set
from gbas_formats.measurements.one_file import BLOCK_EPHEMERIDES, decode
from gbas_formats.measurements.series import FileSeries

BLOCK_EPOCHS = 1000

Warn = Callable[[str], None]


def _log_warning(message: str) -> None:
    import logging

    logging.getLogger(__name__).warning("%s", message)


def read_batches(
    path: Path | str,
    progress: Callable[[float], None] | None = None,
    *,
    near_time_s: float | None = None,
    warn: Warn = _log_warning,
    facts: FileFacts | None = None,
    moving: bool = False,
    any_content: bool = False,
    only_ephemerides: bool = False,
    files: Sequence[Path] = (),
) -> Generator[Batch, None, None]:
    """A file in blocks of 1000 to 2000 epochs (the last may be shorter), in bounded memory.

    A folder or a pattern stands for one receiver's files, or for anybody's if `only_ephemerides` are wanted.
    `files` narrows it to some of them.
    `progress` is told the fraction read. `near_time_s`, within three days of the recording, gives RTCM 3 its week
    where the file has no ephemeris. At the end, `warn` is told of anything that was cut or left out. A fresh `facts`
    is filled in along the way. `moving` is for an antenna that may move. A stream whose measurements are all of kinds
    that we do not use is refused, unless `any_content` will do.
    """
    path, facts = Path(path), facts or FileFacts()
    conditioning = Conditioning(facts, preview=True)
    found = measured = False
    with ExitStack() as stack:
        reader: FileSeries | Unpacker
        if is_file_set(path):
            reader = FileSeries(path, files or files_named(path), facts, near_time_s, moving, only_ephemerides)
            batches: Iterator[Batch] = stack.enter_context(closing(reader.batches()))
        else:
            reader, facts.files = Unpacker(path, facts), [path]
            batches = decode(stack.enter_context(closing(reader.chunks())), path, facts, near_time_s, moving)
        for batch in _regroup(batches):
            found = True
            if progress:
                progress(reader.fraction_read)
            measured |= len(batch.observations) > 0
            yield conditioning.apply(batch)
    if not (measured or any_content) and facts.unusable:
        raise InputError(f"{path} holds no measurements that can be used. {facts.unusable}")
    if not found and facts.warnings and not (any_content and (facts.unusable or is_file_set(path))):
        raise InputError(f"{path} has no whole epoch or ephemeris. {' '.join(facts.warnings)}")
    if progress:
        progress(1.0)
    for warning in facts.warnings:
        warn(f"{path}: {warning}")


def read_all(path: Path | str, *, near_time_s: float | None = None, warn: Warn = _log_warning) -> Batch:
    return _join(list(read_batches(path, near_time_s=near_time_s, warn=warn, moving=True)))


def read_ephemerides(paths: Iterable[Path | str], *, warn: Warn = _log_warning) -> list[Ephemeris]:
    """The ephemerides of navigation files or raw recordings, all marked as known in advance."""
    ephemerides: list[Ephemeris] = []
    for path in paths:
        facts = FileFacts()
        batches = read_batches(path, warn=warn, facts=facts, moving=True, any_content=True, only_ephemerides=True)
        found = [item for batch in batches for item in batch.ephemerides]
        if not found:
            remedy = "Give a RINEX navigation file for the same day, or a UBX recording with RXM-SFRBX."
            remedy = " ".join(filter(None, map(facts.messages.complaint, System))) or remedy
            raise InputError(f"{path} holds no ephemeris of {ANY_SYSTEM}. {remedy}")
        ephemerides += (item if item.from_file else replace(item, from_file=True) for item in found)
    return ephemerides


def open_bytes(path: Path | str) -> BinaryIO:
    """The decompressed bytes, to be read once from start to end."""
    chunks = Unpacker(Path(path), FileFacts()).chunks()
    _, stream = peek(chunks)  # so that a missing file is reported now
    return io.BufferedReader(ChunkReader(stream, chunks.close))


def _join(batches: list[Batch]) -> Batch:
    ephemerides = [item for batch in batches for item in batch.ephemerides]
    return Batch(concatenate([batch.observations for batch in batches]), ephemerides)


def _regroup(batches: Iterator[Batch]) -> Iterator[Batch]:
    pending: list[Batch] = []
    epochs = ephemerides = 0
    for batch in batches:
        if len(batch.observations) or batch.ephemerides:
            pending.append(batch)
        epochs += len(batch.observations)
        ephemerides += len(batch.ephemerides)
        if epochs >= BLOCK_EPOCHS or ephemerides >= BLOCK_EPHEMERIDES:
            yield from _split(_join(pending))
            pending, epochs, ephemerides = [], 0, 0
    if pending:
        yield _join(pending)


def _split(batch: Batch) -> Iterator[Batch]:
    epochs = len(batch.observations)
    parts = max(epochs // BLOCK_EPOCHS, 1)
    for part in range(parts):
        block = batch.observations.take(slice(part * epochs // parts, (part + 1) * epochs // parts))
        yield Batch(block, () if part else batch.ephemerides)
