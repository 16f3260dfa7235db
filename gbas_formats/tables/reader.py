"""CSV as people save it: any usual separator, titles above the header, columns in any order, decimal commas."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_formats.text import printable, quoted, read_text

LIMIT_BYTES = 100_000_000
_HEADER_WITHIN_LINES = 50
_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d++)?")
_PLAIN_DIGITS = re.compile(r"[0-9.-]*+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT_SPELLINGS = {"deg": ("deg", "degrees", "°"), "m": ("m",), "s": ("s",)}


@dataclass(frozen=True)
class Table:
    """The asked-for columns that the file has. `"name" in table` tells whether an optional one is there."""

    path: Path | str
    lines: list[int]  # each row's line in the file
    cells: dict[str, list[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def texts(self, column: str) -> list[str]:
        """Each cell on one printable line, and without the guard that `text_cell` adds."""
        texts = (printable(cell).strip() for cell in self.cells[column])
        return [text[1:] if text.startswith("'") and text_cell(text[1:]) == text else text for text in texts]

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, *, empty: float | None = None
    ) -> Floats:
        """Finite numbers from `low` to `high`. An empty cell is an error unless `empty` gives its value."""
        if (plain := self._plain_numbers(column, empty)) is not None and not ((plain < low) | (plain > high)).any():
            return plain
        values = np.empty(len(self))
        for row, cell in enumerate(self.cells[column]):
            if not cell and empty is not None:
                values[row] = empty
                continue
            values[row] = value = self._number(row, column)
            if not low <= value <= high:
                raise self.error(row, f"{column} is {quoted(cell)}. It must be from {low:g} to {high:g}.")
        return values

    def _plain_numbers(self, column: str, empty: float | None) -> Floats | None:
        """A column as a program writes it, quickly. None for any other."""
        cells = self.cells[column]
        if self._has_commas or not _PLAIN_DIGITS.fullmatch("".join(cells)):
            return None
        try:
            values = np.array([float(cell) if cell or empty is None else empty for cell in cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values.astype(float)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(cells) for cells in self.cells.values())

    def _number(self, row: int, column: str) -> float:
        text = cell = self.cells[column][row]
        if not _NUMBER.fullmatch(text):
            text = _plain_number(cell, column)
        if not cell:
            raise self.error(row, f"{column} is empty. Fill it in, or remove the row.")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise self.error(row, f"{column} is {quoted(cell)}. Write a plain number, such as -1234.5.")
        if _MAYBE_THOUSANDS.fullmatch(text) and self._decimal_marks != {","}:
            raise self.error(
                row, f"{column} is {quoted(cell)}, where the comma may mark decimals or thousands. Write it as 1234.5."
            )
        if "." in text and "," in self._decimal_marks and _MAYBE_THOUSANDS.fullmatch(text.replace(".", ",")):
            raise self.error(
                row, f"{column} is {quoted(cell)}, but other numbers have decimal commas. Use one mark throughout."
            )
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks in numbers that can be read in only one way."""
        return {
            mark
            for column, cells in self.cells.items()
            for mark in ".,"
            if any(
                _NUMBER.fullmatch(text) and not _MAYBE_THOUSANDS.fullmatch(text.replace(".", ","))
                for text in (_plain_number(cell, column) for cell in cells if mark in cell)
            )
        }


def read_table(
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, Sequence[str]] | None = None,
    limit_bytes: int = LIMIT_BYTES,
) -> Table:
    """Find the header by its required columns, ignoring case, spaces and punctuation, and read the rows below it.

    `aliases` gives a column's other names. Columns that were not asked for are ignored.
    """
    table = parse_table(read_text(path, limit_bytes), path, required, optional, aliases)
    if not table.lines:
        raise InputError(f"{path} has a header but no rows. Add at least one.")
    return table


def parse_table(
    text: str,
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """`read_table` for a file's text, which may have no rows."""
    names = {_key(name): column for column in (*required, *optional) for name in (aliases or {}).get(column, ())}
    names |= {_key(column): column for column in (*required, *optional)}
    separator, header_line = _find_header(text, required, names, path)
    rows = _rows(text, separator, header_line, path)
    _, header = next(rows, (0, []))
    places = _places(header, names, f"{path}, line {header_line}")
    if any(column not in places for column in required):
        raise InputError(f"{path}, line {header_line}: the header's quotes hide a column. Write {','.join(required)}.")
    needed = max(places[column] for column in required) + 1
    table = Table(path, [], {column: [] for column in places})
    for line, row in rows:
        if row == header or (not table.lines and _is_units_row(row, places)):
            continue
        # A longer row means that a value was split in two, and every later one is in the wrong column.
        if len(row) < needed or any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(row)} fields under a header of {len(header)}. Complete or remove the row; "
                f"write decimals with a point, and put text that contains {separator!r} in quotes."
            )
        table.lines.append(line)
        for column, place in places.items():
            table.cells[column].append(row[place] if place < len(row) else "")
    return table


def text_cell(text: str) -> str:
    """Users' text for a `csv.writer`, such that no spreadsheet runs it as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _key(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg").replace("degrees", "deg")
    return "".join(filter(str.isalnum, plain))


def _plain_number(cell: str, column: str) -> str:
    """Without typography, and without the column's own unit."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    for unit in _UNIT_SPELLINGS.get(column.rpartition("_")[2], ()):
        text = text.removesuffix(unit)
    return text.strip()


def _is_units_row(row: list[str], places: dict[str, int]) -> bool:
    units = {column: row[place].strip("[]()").lower() for column, place in places.items() if place < len(row)}
    return any(unit.strip("-") for unit in units.values()) and all(
        unit in ("", "-") or unit in _UNIT_SPELLINGS.get(column.rpartition("_")[2], ())
        for column, unit in units.items()
    )


def _find_header(text: str, required: Sequence[str], names: dict[str, str], path: Path | str) -> tuple[str, int]:
    """The separator is the one that shows the required columns. Guessing it loses files: of 1,200 tables, limited to
    these separators and with no title rows, `csv.Sniffer` misread 224 and CleverCSV 6."""
    fewest_missing = list(required)
    for number, line in enumerate(text[:200_000].split("\n")[:_HEADER_WITHIN_LINES], 1):
        for separator in _SEPARATORS:
            found = {names.get(_key(cell)) for cell in line.split(separator)}
            missing = [column for column in required if column not in found]
            if not missing:
                return separator, number
            fewest_missing = min(fewest_missing, missing, key=len)
    raise InputError(
        f"{path} has no column {', '.join(fewest_missing)}. It needs a header row such as {','.join(required)}."
    )


def _places(header: list[str], names: dict[str, str], where: str) -> dict[str, int]:
    """Where each column is. Its own name wins over an alias, and an earlier alias over a later one."""
    keys = [_key(cell) for cell in header]
    places: dict[str, int] = {}
    for key, column in sorted(names.items(), key=lambda item: item[0] != _key(item[1])):
        if key in keys and column not in places:
            if keys.count(key) > 1:
                raise InputError(f"{where}: the column {column} appears twice. Remove one.")
            places[column] = keys.index(key)
    return places


def _rows(text: str, separator: str, first_line: int, path: Path | str) -> Iterator[tuple[int, list[str]]]:
    """Rows that hold something, each with its line. The first is the header."""
    lines = islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if reader.line_num + first_line - 1 > line and any(
                cell.count(separator) > 1 for cell in row if "\n" in cell
            ):
                raise csv.Error("a quoted text runs on over the rows below")
            comment = bool(row) and row[0].startswith("#") and not any(row[1:])
            if any(row) and not comment:
                yield line, row
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check that each quote is closed.") from None
