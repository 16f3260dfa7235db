"""From results to their comparison, and its folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gbas_analysis.compare import report
from gbas_analysis.compare.campaigns import compare_campaigns
from gbas_analysis.compare.findings import best
from gbas_analysis.compare.results import Compared
from gbas_analysis.compare.runs import align, compare_runs
from gbas_analysis.reports.strict_json import write_json
from gbas_core.errors import InputError
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import results_folder

VERSION = 1
MAX_COMPARED = 16
OUTPUTS = Outputs("compare", "kind runs differences")
_NO_SETTINGS = ("directory", "ground_options")


@dataclass(frozen=True, slots=True)
class Comparison:
    summary: dict[str, Any]
    sheets: list[report.Sheet]


def compare(results: Iterable[Compared], out: Path | None) -> Comparison:
    compared = list(islice(results, MAX_COMPARED + 1))
    if not 2 <= len(compared) <= MAX_COMPARED:
        raise InputError(f"Name 2 to {MAX_COMPARED} runs or campaigns. The others are compared with the first.")
    if odd := [one.name for one in compared if one.is_campaign != compared[0].is_campaign]:
        raise InputError(f"Of {compared[0].name} and {odd[0]}, only one is a campaign. Compare like with like.")
    warnings: list[str] = []
    aligned = None if compared[0].is_campaign else align(compared, warnings)
    try:
        figures = compare_runs(compared, aligned, warnings) if aligned else compare_campaigns(compared, warnings)
        summary = {
            "version": VERSION,
            **figures,
            "best": best(figures),
            "settings": _settings(compared),
            "warnings": warnings,
        }
        sheets = report.sheets(summary)
    except (KeyError, TypeError, AttributeError, ValidationError) as error:
        names = ", ".join(one.name for one in compared)
        raise InputError(
            f"A summary or table of {names} is not as it was written ({error}). Repeat that run."
        ) from None
    if out is not None:
        with results_folder(out, OUTPUTS) as folder:
            write_json(folder / "summary.json", summary)
            report.page(summary, sheets, aligned).write(folder / "report.html")
    return Comparison(summary, sheets)


def _settings(compared: list[Compared]) -> dict[str, list[Any]]:
    """Those that differ, with each one's value. A live run does not say."""
    given = [one.summary.get("plan" if one.is_campaign else "inputs", {}) for one in compared]
    told = [one for one in given if one]
    keys = (key for key in (told[0] if told else ()) if key not in _NO_SETTINGS and all(key in one for one in told))
    return {key: [one.get(key) for one in given] for key in keys if any(one[key] != told[0][key] for one in told)}
