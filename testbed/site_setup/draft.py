"""A site file that may still lack its positions: reading it, and writing them in."""

import math
import tomllib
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
from lgf_service.marks import StationSurvey
from lgf_service.site import ReferenceReceiver, Site, survey_of
from protocol.mqtt.broker import BrokerSettings
from testbed.site_setup.line_editing import TomlLines
from testbed.site_setup.marking import move_marks, rounded_up_m

ACCURACY_REMEDY = (
    "Add the line `survey_accuracy_m = METRES` to each receiver's table: the 95% bound of its position, or 0 if that "
    "position defines your frame."
)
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
        return {key: value for key, value in receiver.items() if key not in (*_SURVEYED, "virtual_distance_m")}

    receivers = tables.get("receivers")
    return tables | {"receivers": list(map(stripped, receivers))} if isinstance(receivers, list) else tables


def stated_antennas(path: Path) -> list[ReferenceReceiver | None]:
    """Each receiver of a file that `load_draft` accepts, or None where it has no valid position."""

    def stated(table: dict[str, Any]) -> ReferenceReceiver | None:
        try:
            return validate(table, ReferenceReceiver, str(path))
        except InputError:
            return None

    return list(map(stated, read_toml(path)["receivers"]))


def position_line(position_ecef_m: Floats) -> str:
    return f"ecef_m = [{', '.join(f'{value_m:.4f}' for value_m in position_ecef_m)}]"


def accuracy_lines(accuracy_m: float) -> list[str]:
    """There is no line for an accuracy that is not known."""
    return [f"survey_accuracy_m = {rounded_up_m(accuracy_m)}"] if math.isfinite(accuracy_m) else []


def write_positions(
    path: Path, positions_ecef_m: Sequence[Floats | None], remarks: Sequence[str], accuracies_m: Sequence[float]
) -> list[str]:
    """None leaves an antenna as it is, and old positions become comments. Returns what became of marked points."""
    file, old = TomlLines(path), stated_antennas(path)
    new: list[ReferenceReceiver | None] = []
    in_receiver = False
    for rows, is_header, values in file.statements():
        if is_header:
            in_receiver = False
            if values != {"receivers": [{}]} or (index := len(new)) == len(old):
                continue
            if (at_m := positions_ecef_m[index]) is None:
                new.append(old[index])
                continue
            lines = [f"{position_line(at_m)}  # {file.encodable(remarks[index])}", *accuracy_lines(accuracies_m[index])]
            file.add_after(rows, lines)
            new.append(ReferenceReceiver.model_construct(**tomllib.loads("\n".join(lines))))
            in_receiver = True
        elif in_receiver and values.keys() & _SURVEYED:
            file.comment_out(rows)
    if (survey := _whole_survey(new)) is None or len(new) < len(old):
        raise InputError(f"{path} is laid out in a way that cannot be edited safely. Paste the positions in by hand.")
    notes = list(move_marks(file, _whole_survey(old), survey))
    file.save()
    return notes


def _whole_survey(antennas: Sequence[ReferenceReceiver | None]) -> StationSurvey | None:
    placed = [antenna for antenna in antennas if antenna]
    return survey_of(placed) if len(placed) == len(antennas) else None
