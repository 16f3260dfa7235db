"""A file's bytes with every wrapping taken off, a chunk at a time: gzip, bzip2, xz, zip, compress and Hatanaka."""

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import ncompress

from gbas_core.errors import InputError
from gbas_formats.decoding.chunks import CHUNK_BYTES, Chunks
from gbas_formats.decoding.facts import CUT_SHORT, FileFacts
from gbas_formats.measurements.file_sets import is_companion
from gbas_formats.rinex.compact import expand
from gbas_formats.text import one_byte_a_letter

HEAD_BYTES = 4096
MAX_LAYERS = 3
# Real recordings shrink 3 to 15 times. The allowance keeps small, regular files clear of the ratio.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE_BYTES = 8 << 20

_MAGIC = {
    b"\x1f\x8b\x08": "gzip",
    b"\x1f\x9d": "compress",
    b"\xfd7zXZ\x00": "xz",
    b"PK\x03\x04": "zip",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
}
_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_DATE_AND_TIME = re.compile(r"(?:19|20)\d\d-?\d\d-?\d\d(?:[-_T ]?\d\d){1,3}")
# RuntimeError is zipfile's word for a password or an unknown method.
_DAMAGE = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class ChunkReader(io.RawIOBase):
    """Chunks as a file. Closing it calls `on_close`."""

    def __init__(self, chunks: Iterator[bytes], on_close: Callable[[], None] = lambda: None) -> None:
        self._chunks = chunks
        self._on_close = on_close
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        if not self._rest:
            self._rest = memoryview(next(filter(None, self._chunks), b""))
        count = min(len(target), len(self._rest))
        target[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count

    def close(self) -> None:
        self._on_close()
        super().close()


def peek(chunks: Iterator[bytes], size: int = HEAD_BYTES) -> tuple[bytes, Iterator[bytes]]:
    """The first bytes, and the stream from its start."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= size:
            break
    return head[:size], chain([head], chunks)


def rinex_label(head: bytes) -> bytes:
    """The label that opens a RINEX or Compact RINEX file, or nothing for any other file."""
    first_line = head.lstrip()[:120].replace(b"\r", b"\n").partition(b"\n")[0]
    return next((label for label in (b"RINEX VERSION", b"CRINEX VERS") if label in first_line), b"")


class Unpacker:
    """One pass over a file. RINEX text comes out with plain newlines and no byte-order mark."""

    def __init__(self, path: Path, facts: FileFacts) -> None:
        self._path = path
        self._facts = facts
        self._size_bytes = 0
        self._read_bytes = 0

    @property
    def fraction_read(self) -> float:
        return min(self._read_bytes / self._size_bytes, 1.0) if self._size_bytes else 0.0

    def chunks(self) -> Chunks:
        with ExitStack() as stack:
            head, stream = peek(self._count(stack.enter_context(self._open())))
            while name := next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None):
                if len(self._facts.compression) == MAX_LAYERS:
                    raise InputError(f"{self._path} is compressed more than {MAX_LAYERS} times over. Unpack it first.")
                self._facts.compression.append(name)
                head, stream = peek(self._limit(stack.enter_context(closing(self._expand(name, stream)))))
            if label := rinex_label(text := b"".join(one_byte_a_letter([head], head))):
                newline = b"" if b"\n" in text else b"\n"
                lines = (chunk.replace(b"\r", newline) for chunk in one_byte_a_letter(stream, head))
                stream = chain([next(lines).lstrip(b"\n")], lines)
            if label == b"CRINEX VERS":
                self._facts.compression.append("hatanaka")
                stream = self._limit(stack.enter_context(closing(expand(stream, self._path, self._facts))))
            yield from stream

    def _open(self) -> IO[bytes]:
        if self._path.is_dir():
            raise InputError(f"{self._path} is a folder. Name a UBX, RINEX or RTCM 3 file in it.")
        try:
            return self._path.open("rb")
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error.strerror}. Check the path and permissions.") from None

    def _count(self, file: IO[bytes]) -> Iterator[bytes]:
        self._size_bytes = os.fstat(file.fileno()).st_size
        size = CHUNK_BYTES // 16  # small at first, and for good if compressed, so that progress moves evenly
        while chunk := file.read(size):
            self._read_bytes += len(chunk)
            yield chunk
            if not self._facts.compression:
                size = CHUNK_BYTES

    def _limit(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        total_bytes = 0
        for chunk in chunks:
            total_bytes += len(chunk)
            yield self._checked(chunk, total_bytes)

    def _checked(self, chunk: bytes, total_bytes: int) -> bytes:
        if total_bytes > EXPANSION_ALLOWANCE_BYTES + MAX_EXPANSION * self._read_bytes:
            raise InputError(
                f"{self._path} expands to more than {MAX_EXPANSION} times its size, which no real recording does. "
                "If you trust it, unpack it yourself first."
            )
        return chunk

    def _expand(self, name: str, stream: Iterator[bytes]) -> Chunks:
        try:
            with ExitStack() as stack:
                file = self._open_layer(name, stream, stack)
                while chunk := file.read1(CHUNK_BYTES):
                    yield chunk
        except InputError:
            raise
        except EOFError:
            self._facts.remark(CUT_SHORT)
        except _DAMAGE as error:
            if str(error).startswith("Not a gzipped file"):  # only said after a member that passed its checksum
                self._facts.remark("Bytes after the end of the gzip data were ignored.")
                return
            raise InputError(
                f"{self._path} is a damaged {name} file ({error}). Copy or download it again, or unpack it yourself."
            ) from None

    def _open_layer(self, name: str, stream: Iterator[bytes], stack: ExitStack) -> Any:
        file = io.BufferedReader(ChunkReader(stream))
        if name in _OPENERS:
            return stack.enter_context(_OPENERS[name](file))
        # Neither of the other two can be pulled from as a stream, so they pass through the disk.
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        if name == "compress":
            checked = SimpleNamespace(write=lambda data: spool.write(self._checked(data, spool.tell())))
            ncompress.decompress(file, checked)
            spool.seek(0)
            return spool
        spool.writelines(stream)
        archive = zipfile.ZipFile(spool)
        names = sorted(name for name in archive.namelist() if not (name.endswith("/") or is_companion(name)))
        # A base station that restarts, or starts a log each hour, archives the pieces of one stream.
        if len({_DATE_AND_TIME.sub("", name) for name in names}) != 1:
            raise InputError(f"{self._path} is a zip archive of {len(names)} files. Unpack it and name one of them.")
        return io.BufferedReader(ChunkReader(stack.enter_context(closing(_members(archive, names)))))


def _members(archive: zipfile.ZipFile, names: list[str]) -> Chunks:
    for name in names:
        with archive.open(name) as member:
            while chunk := member.read(CHUNK_BYTES):
                yield chunk
