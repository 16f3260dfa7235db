"""--approach: one of the station's by name, or one from a site file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gbas_analysis.replay.inputs import choose
from gbas_core.errors import InputError
from gbas_formats.settings.toml import Settings, validate
from lgf_service.approaches import FileApproach, FinalApproach
from lgf_service.marks import StationSurvey
from lgf_service.site import Site, read_site_tables


class _ApproachesFile(Settings):
    approaches: Annotated[list[FinalApproach], Field(min_length=1, max_length=48)]


def parse_approach(text: str) -> FileApproach | str:
    """FILE for its first approach, FILE:NAME, or a NAME that is left for the station to resolve."""
    whole = os.path.expanduser(text)
    cuts = [(whole, ""), *((whole[:at], whole[at + 1 :]) for at, letter in enumerate(whole) if letter == ":")]
    for file, name in cuts:
        if os.path.isfile(file):
            approaches = _read_approaches(Path(file))
            return choose(name, "--approach", {one.name: one for one in approaches}) if name else approaches[0]
    if ".toml" in text.lower() or not text.strip():
        raise InputError(f"--approach {text[:200]!r}: there is no such file. Check the path.")
    return text


def _read_approaches(path: Path) -> list[FileApproach]:
    """The rest of a site file need not be there. If it is, its survey places the marks."""
    tables = read_site_tables(path)
    if "approaches" not in tables:
        raise InputError(f"{path} has no [[approaches]]. Give a site file with one; `gbas mark` writes it.")
    needed = {key: value for key, value in tables.items() if key in ("version", "approaches")}
    approaches, survey = validate(needed, _ApproachesFile, str(path)).approaches, StationSurvey((), None)
    with suppress(InputError):
        survey = validate(tables, Site, str(path)).survey
    return [FileApproach(one, survey) for one in approaches]
