"""A site file that may still lack its positions: reading it, and writing them in."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gbas_core.arrays import Floats
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.errors import InputError
from gbas_formats.settings.fields import Place
from gbas_formats.settings.toml import read_toml, validate
from gbas_runtime.settings import ReceiverSettings, ServiceFile
from lgf_service.site import Site
from protocol.mqtt.broker import BrokerSettings
from testbed.site_setup.line_editing import TomlLines

_SURVEYED = (*Place.model_fields, "survey_accuracy_m")


class DraftSite(ServiceFile):
    receivers: Annotated[list[ReceiverSettings], Field(min_length=1, max_length=MAX_RECEIVERS)]
    broker: BrokerSettings = BrokerSettings()


def load_draft(path: Path) -> DraftSite:
    tables = read_toml(path)
    if "receiver" in tables and "receivers" not in tables:
        raise InputError(f"{path} is an aircraft's file. Give the site file, which has [[receivers]].")
    later = Site.model_fields.keys() - DraftSite.model_fields.keys()
    draft = {key: value for key, value in _without_positions(tables).items() if key not in later}
    return validate(draft, DraftSite, str(path)).read_from(path)


def is_surveyed(tables: dict[str, Any]) -> bool:
    receivers = tables.get("receivers")
    return not isinstance(receivers, list) or all(
        not isinstance(receiver, dict) or receiver.keys() & Place.model_fields.keys() for receiver in receivers
    )


def _without_positions(tables: dict[str, Any]) -> dict[str, Any]:
    def stripped(receiver: object) -> object:
        if not isinstance(receiver, dict):
            return receiver
        return {key: value for key, value in receiver.items() if key not in _SURVEYED}

    receivers = tables.get("receivers")
    return tables | {"receivers": list(map(stripped, receivers))} if isinstance(receivers, list) else tables


def position_line(position_ecef_m: Floats) -> str:
    return f"ecef_m = [{', '.join(f'{value_m:.4f}' for value_m in position_ecef_m)}]"


def accuracy_lines(accuracy_m: float) -> list[str]:
    """Rounded up to centimetres. There is none for an accuracy that is not known."""
    return [f"survey_accuracy_m = {math.ceil(100 * accuracy_m) / 100}"] if math.isfinite(accuracy_m) else []


def write_positions(
    path: Path, positions_ecef_m: Sequence[Floats], remarks: Sequence[str], accuracies_m: Sequence[float]
) -> None:
    """The old positions become comments."""
    file = TomlLines(path)
    surveyed = [
        [f"{position_line(at_m)}  # {file.encodable(remark)}", *accuracy_lines(accuracy_m)]
        for at_m, remark, accuracy_m in zip(positions_ecef_m, remarks, accuracies_m, strict=True)
    ]
    in_receiver = False
    for rows, is_header, values in file.statements():
        if is_header:
            if in_receiver := values == {"receivers": [{}]} and bool(surveyed):
                file.add_after(rows, surveyed.pop(0))
        elif in_receiver and values.keys() & _SURVEYED:
            file.comment_out(rows)
    if surveyed:
        raise InputError(f"{path} is laid out in a way that cannot be edited safely. Paste the positions in by hand.")
    file.save()
