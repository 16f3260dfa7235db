"""epochs.csv: one row for every airborne epoch. docs/replay.md describes the columns."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.approach import Deviations
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.checked_levels import CheckedLevels
from gbas_core.gps_time import to_week
from gbas_core.reasons import REASON_BY_LABEL, REASONS, Caution, Reason
from gbas_core.signals import ESTIMATORS, MODES, SLOTS, Band, Estimator
from gbas_formats.tables.reader import Table, parse_table
from gbas_formats.tables.truth import table_position_m, table_time_s
from gbas_formats.text import quoted, read_text

_log = logging.getLogger(__name__)

VERSION = 1
MOST_INTEGERS = SLOTS * len(Band)
LIMIT_BYTES = 250_000_000  # over a week at 2 Hz

_FORMATS = {
    "gps_week": "%d", "tow_s": "%.3f", "x_m": "%.4f", "y_m": "%.4f", "z_m": "%.4f", "mode": "%s", "satellites": "%d",
    "vpl_m": "%.3f", "lpl_m": "%.3f", "val_m": "%.3f", "available": "%d", "reason": "%s",
    "lal_m": "%.3f", "cautions": "%s", "correction_age_s": "%.2f", "distance_m": "%.1f",
    "east_error_m": "%.3f", "north_error_m": "%.3f", "up_error_m": "%.3f",
}  # fmt: skip
# The columns of `Epochs.deviations`, with their names in `Deviations`.
DEVIATIONS = {
    "lateral_deviation_m": "lateral_m", "vertical_deviation_m": "vertical_m", "to_threshold_m": "to_threshold_m",
    "above_threshold_m": "height_m", "lateral_ddm": "lateral_ddm", "vertical_ddm": "vertical_ddm",
}  # fmt: skip
# The lengths of `Epochs.checked`, with their names in `CheckedLevels`.
_CHECKED_LENGTHS = {
    "checked_vpl_m": "vpl_m", "checked_lpl_m": "lpl_m",
    "vertical_separation_m": "vertical_separation_m", "lateral_separation_m": "lateral_separation_m",
}  # fmt: skip
# Readers skip columns that they do not know, so one that is added at the end needs no new version.
FIRST_HEADER = ",".join((*_FORMATS, "version")) + "\n"  # of the first release's files
LATER_COLUMNS = ("estimator", *DEVIATIONS, "survey_share_m", "integers", *_CHECKED_LENGTHS, "checked_fixed", "check")
HEADER = ",".join((FIRST_HEADER.rstrip(), *LATER_COLUMNS)) + "\n"
_SECOND_HEADER = ",".join((FIRST_HEADER.rstrip(), "estimator", *DEVIATIONS)) + "\n"
_LATER_FORMATS = ("%s", *["%.4f"] * len(DEVIATIONS), "%.3f", "%d", *["%.3f"] * len(_CHECKED_LENGTHS), "%d", "%s")
_ROW = ",".join((*_FORMATS.values(), str(VERSION), *_LATER_FORMATS)) + "\n"
_FIRST_CELLS = rf"([^,]*,){{{len(_FORMATS)}}}\d+"
_SECOND_CELLS = rf"{_FIRST_CELLS},\w+(,{{{len(DEVIATIONS)}}}|(,-?\d+\.\d{{4}}){{{len(DEVIATIONS)}}})"
_WHOLE_ROW = {
    FIRST_HEADER: rf"{_FIRST_CELLS}\s*",
    _SECOND_HEADER: rf"{_SECOND_CELLS}\s*",
    HEADER: rf"{_SECOND_CELLS},\d+\.\d{{3}},\d+(,[\d.]*){{4}},[01],({'|'.join(REASON_BY_LABEL)})\s*",
}

_MODE_LABELS = np.array([mode.value for mode in MODES], object)
_ESTIMATOR_LABELS = np.array([estimator.value for estimator in ESTIMATORS], object)
_REASON_LABELS = np.array([reason.label for reason in REASONS], object)
_CAUTION_LABELS = np.array(
    [" ".join(str(flag.name).lower() for flag in Caution(bits)) for bits in range(1 << len(Caution))], object
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Epochs:
    """The rows as arrays, (T,) unless stated. NaN is an empty cell."""

    time_s: Floats
    position_ecef_m: Floats  # (T, 3)
    mode: Ints  # an index into signals.MODES
    estimator: Ints  # an index into signals.ESTIMATORS
    integers: Ints  # how many fixed ambiguities the position rests on
    satellites: Ints  # how many are used
    vpl_m: Floats
    lpl_m: Floats
    val_m: Floats
    lal_m: Floats
    reason: NDArray[np.uint8]  # OK exactly where the service is available
    cautions: NDArray[np.uint8]
    correction_age_s: Floats
    distance_m: Floats
    error_enu_m: Floats  # (T, 3) the solution minus the truth
    deviations: Floats  # (T, 6) in the order of DEVIATIONS; NaN without an approach
    survey_share_m: Floats  # the part of both levels that is the bound of the station's survey, or of a mark
    checked: CheckedLevels

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, rows: slice | Bools) -> "Epochs":
        return Epochs(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})

    @property
    def available(self) -> Bools:
        return self.reason == Reason.OK

    @property
    def mode_labels(self) -> list[str]:
        return _MODE_LABELS[self.mode].tolist()

    @property
    def estimator_labels(self) -> list[str]:
        return _ESTIMATOR_LABELS[self.estimator].tolist()

    @property
    def reason_labels(self) -> list[str]:
        return _REASON_LABELS[self.reason].tolist()


def deviation_columns(deviations: Deviations | None, count: int) -> Floats:
    if deviations is None:
        return np.full((count, len(DEVIATIONS)), np.nan)
    return np.stack([getattr(deviations, name) for name in DEVIATIONS.values()], -1)


def format_rows(epochs: Epochs) -> str:
    """The lines that follow HEADER."""
    # Rounded first, so that the last instant of a week is not printed as its second 604800.000.
    week, tow_s = to_week(np.round(epochs.time_s, 3))
    columns: Sequence[NDArray[Any]] = (
        week, tow_s, *epochs.position_ecef_m.T, _MODE_LABELS[epochs.mode], epochs.satellites,
        epochs.vpl_m, epochs.lpl_m, epochs.val_m, epochs.available, _REASON_LABELS[epochs.reason],
        epochs.lal_m, _CAUTION_LABELS[epochs.cautions], epochs.correction_age_s, epochs.distance_m,
        *epochs.error_enu_m.T, _ESTIMATOR_LABELS[epochs.estimator], *epochs.deviations.T,
        epochs.survey_share_m, epochs.integers, *(getattr(epochs.checked, name) for name in _CHECKED_LENGTHS.values()),
        epochs.checked.fixed, _REASON_LABELS[epochs.checked.reason],
    )  # fmt: skip
    cells = np.empty((len(epochs), len(columns)), object)
    for index, column in enumerate(columns):
        cells[:, index] = np.where(np.isfinite(column), column, np.nan) if column.dtype.kind == "f" else column
    # One format call for the whole block is several times faster than the csv module. No label starts with "nan".
    return (_ROW * len(epochs) % tuple(cells.ravel().tolist())).replace(",nan", ",")


def read_epochs(path: Path | str) -> Epochs:
    """The whole file. The columns after `reason` may be missing."""
    names = list(_FORMATS)
    first_optional = names.index("reason") + 1
    text = _without_torn_row(read_text(path, LIMIT_BYTES), path)
    table = parse_table(text, path, names[:first_optional], (*names[first_optional:], "version", *LATER_COLUMNS))

    def numbers(column: str) -> Floats:
        return table.numbers(column, empty=np.nan) if column in table else np.full(len(table), np.nan)

    if (newer := numbers("version") > VERSION).any():
        raise table.error(int(newer.argmax()), f"this file is newer than version {VERSION}. Upgrade gbas-testbed.")
    reason = _codes(table, "reason", REASON_BY_LABEL)
    if (contradicted := (table.numbers("available", 0, 1) == 1) != (reason == Reason.OK)).any():
        raise table.error(int(contradicted.argmax()), "available must be 1 exactly where reason is ok.")
    caution_bits = {label: bits for bits, label in enumerate(_CAUTION_LABELS)}
    estimator = np.full(len(table), ESTIMATORS.index(Estimator.SMOOTHED), np.uint8)
    if "estimator" in table:
        estimator = _codes(table, "estimator", {label: code for code, label in enumerate(_ESTIMATOR_LABELS)})
    integers = table.numbers("integers", 0, MOST_INTEGERS, empty=0) if "integers" in table else np.zeros(len(table))
    checked = CheckedLevels.unchecked(len(table))
    if "check" in table:
        checked = CheckedLevels(
            **{name: numbers(column) for column, name in _CHECKED_LENGTHS.items()},
            fixed=numbers("checked_fixed") == 1,
            reason=_codes(table, "check", REASON_BY_LABEL),
        )
    return Epochs(
        time_s=table_time_s(table),
        position_ecef_m=table_position_m(table),
        mode=_codes(table, "mode", {mode.value: index for index, mode in enumerate(MODES)}),
        estimator=estimator,
        integers=integers.astype(np.intp),
        satellites=table.numbers("satellites", 0, 255, empty=0).astype(np.intp),
        vpl_m=numbers("vpl_m"),
        lpl_m=numbers("lpl_m"),
        val_m=numbers("val_m"),
        lal_m=numbers("lal_m"),
        reason=reason,
        cautions=_codes(table, "cautions", caution_bits) if "cautions" in table else np.zeros_like(reason),
        correction_age_s=numbers("correction_age_s"),
        distance_m=numbers("distance_m"),
        error_enu_m=np.stack([numbers(f"{axis}_error_m") for axis in ("east", "north", "up")], -1),
        deviations=np.stack([numbers(column) for column in DEVIATIONS], -1),
        survey_share_m=np.nan_to_num(numbers("survey_share_m")),
        checked=checked,
    )


def _without_torn_row(text: str, path: Path | str) -> str:
    """A kill or a power cut can leave part of a row at the end of a file that we wrote."""
    whole, _, rest = text.rpartition("\n")
    row = _WHOLE_ROW.get(text[: text.find("\n") + 1])
    if row is None or not rest.strip() or re.fullmatch(row, rest):
        return text
    _log.warning("%s: the last row is incomplete, and was left out.", path)
    return whole


def _codes(table: Table, column: str, by_label: Mapping[str, int]) -> NDArray[np.uint8]:
    labels = [cell.lower() for cell in table.cells[column]]
    for row, label in enumerate(labels):
        if label not in by_label:
            raise table.error(row, f"{column} is {quoted(label)}, which this version of gbas-testbed does not write.")
    return np.array([by_label[label] for label in labels], np.uint8)
