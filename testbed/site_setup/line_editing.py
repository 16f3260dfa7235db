"""Changes to a TOML file that leave every other byte as it is.

They work on lines, because tomlkit would move a [[table]] that follows a different table.
"""

import io
import os
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gbas_core.errors import InputError
from gbas_formats.settings.toml import LIMIT_BYTES, read_toml
from gbas_formats.text import decode, read_text
from testbed.site_setup.saving import overwrite


class TomlLines:
    """Rows keep the numbers that they had when the file was read."""

    def __init__(self, path: Path) -> None:
        self.path, self.text, raw = path, read_text(path, LIMIT_BYTES), path.read_bytes()
        self._encoding = decode(raw).original_encoding or "utf-8"
        self._lines = io.StringIO(raw.decode(self._encoding, "surrogateescape"), newline="").readlines()

    def statements(self) -> Iterator[tuple[range, bool, dict[str, Any]]]:
        """Each shortest run of lines that is valid TOML: its rows, whether it is a table header, and its values."""
        lines, first = self.text.split("\n"), 0
        for end in range(1, len(lines) + 1):
            with suppress(tomllib.TOMLDecodeError):
                values = tomllib.loads("\n".join(lines[first:end]))
                yield range(first, end), lines[first].lstrip().startswith("["), values
                first = end

    def encodable(self, text: str) -> str:
        """The text with a question mark for each character that the file's encoding lacks."""
        return text.encode(self._encoding, "replace").decode(self._encoding)

    def comment_out(self, rows: range) -> None:
        for row in rows:
            self._lines[row] = ("# was: " if row == rows[0] else "# ") + self._lines[row]

    def add_after(self, rows: range | None, lines: Iterable[str]) -> None:
        """Insert lines after these rows, or at the end of the file for None."""
        row = rows[-1] if rows else -1
        line_end = _line_end(self._lines[row]) or _line_end(self._lines[0])
        self._lines[row] += line_end * (not _line_end(self._lines[row])) + "".join(line + line_end for line in lines)

    def save(self, expected: dict[str, Any] | None = None) -> None:
        """Write the changes, unless the result would not parse to the `expected` tables.

        A complete copy lies beside the file until the write is over, in case the power fails.
        """
        content = "".join(self._lines).encode(self._encoding, "surrogateescape")
        try:
            with tempfile.TemporaryDirectory(prefix=".gbas-", dir=self.path.resolve().parent) as folder:
                with (copy := Path(folder, self.path.name)).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if expected is not None and not _parses_to(copy, expected):
                    raise InputError(
                        f"{self.path} is laid out in a way that cannot be edited safely. Save it as plain TOML."
                    )
                overwrite(self.path, content)
        except OSError as error:
            raise InputError(
                f"{self.path} is unchanged: {error.strerror}. Check the disk, and that you may write to the file and "
                "its folder."
            ) from None


def _parses_to(path: Path, tables: dict[str, Any]) -> bool:
    try:
        return read_toml(path) == tables
    except InputError:
        return False


def _line_end(line: str) -> str:
    return next((end for end in ("\r\n", "\n", "\r") if line.endswith(end)), "")
