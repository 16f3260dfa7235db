"""A run's tables in memory: columns by name, as `pandas.DataFrame` takes them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.errors import InputError
from gbas_core.gps_time import to_week
from gbas_formats.tables import epochs_csv

Columns = dict[str, NDArray[Any]]

VERSION = 1  # of every table so far
NAMES = ("epochs", "events", "satellites", "bounds", "ground", "corrections", "approaches")
_TEXTS = (
    "mode", "estimator", "reason", "cautions", "source", "action", "satellite", "unit", "detail", "station", "filter",
    "vpl_bound", "lpl_bound", "receiver_reason", "channel_reason", "family", "false_alarms", "plugin_decisions",
    "plugin_failures", "check",
)  # fmt: skip


def epoch_columns(path: Path) -> Columns:
    """Checked, and also as a spreadsheet saves it."""
    epochs = epochs_csv.read_epochs(path)
    return {
        **dict(zip(("gps_week", "tow_s"), to_week(epochs.time_s), strict=True)),
        **dict(zip(("x_m", "y_m", "z_m"), epochs.position_ecef_m.T, strict=True)),
        "mode": np.array(epochs.mode_labels, str),
        "estimator": np.array(epochs.estimator_labels, str),
        "reason": np.array(epochs.reason_labels, str),
        **{name: getattr(epochs, name) for name in ("satellites", "vpl_m", "lpl_m", "val_m", "lal_m", "available")},
        "integers": epochs.integers,
        **dict(zip(("east_error_m", "north_error_m", "up_error_m"), epochs.error_enu_m.T, strict=True)),
        **dict(zip(epochs_csv.DEVIATIONS, epochs.deviations.T, strict=True)),
    }


def read_columns(path: Path) -> Columns:
    """A table as we wrote it."""
    import pandas as pd

    try:
        frame = pd.read_csv(path, dtype=dict.fromkeys(_TEXTS, str), keep_default_na=False, na_values=[""])
        newer = (frame.pop("version") > VERSION).any()
        columns = {
            name: column.fillna("").to_numpy(str) if name in _TEXTS else pd.to_numeric(column).to_numpy(copy=True)
            for name, column in frame.items()
        }
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not as it was written ({str(error)[:200].strip()}). Repeat the run.") from None
    if newer:
        raise InputError(f"{path} is newer than version {VERSION}. Upgrade gbas-testbed.")
    return columns | {name: columns[name] == 1 for name in ("available", "used") if name in columns}


def read_tables(folder: Path) -> dict[str, Columns]:
    if not (found := [name for name in NAMES if (folder / f"{name}.csv").is_file()]):
        raise InputError(f"{folder} holds no table. Name the `out` folder of a replay or a campaign.")
    return {name: read_columns(folder / f"{name}.csv") for name in found}
