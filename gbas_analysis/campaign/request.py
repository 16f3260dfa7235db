"""A campaign as the command and the Python interface ask for it: from its options to its folder."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gbas_analysis.campaign import report
from gbas_analysis.campaign.cases import CampaignPlan, family_of
from gbas_analysis.campaign.families import FAMILIES
from gbas_analysis.campaign.outcome import ApproachOutcome
from gbas_analysis.campaign.run import run_campaign
from gbas_analysis.journal import check_journal
from gbas_analysis.reports.strict_json import write_json
from gbas_analysis.running import open_runner
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.errors import InputError
from gbas_core.plugins import Plugin, check_rule
from gbas_core.signals import MODES
from gbas_core.threat import THREAT_MODELS, ThreatModel
from gbas_emulator.scenario import scenario_text
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import check_folder, results_folder
from gbas_formats.settings.threat import ThreatSettings
from gbas_formats.settings.toml import load_toml
from gbas_formats.tables.reader import text_cell
from gbas_formats.typed_values import in_range

MAX_APPROACHES = 1_000_000
CASES = "cases"
PROTECTIONS = ("iono-bound", "consistency-check")
MODE_CHOICES = ("auto", *MODES)
_TABLE_VERSION = 1
_JOURNAL = "journal.jsonl"
OUTPUTS = Outputs("campaign", "plan families", ("approaches.csv",))


def checked_plan(
    *, seed: int, only: str, mode: str, receivers: int | None, threat: str, without: str, plugins: tuple[Plugin, ...]
) -> CampaignPlan:
    off, modes = _chosen(without, "--without", PROTECTIONS), _chosen(mode, "--mode", MODE_CHOICES)
    if len(modes) > 1:
        raise InputError("--mode takes one mode. Leave it out to have all of them drawn.")
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    plan = CampaignPlan(
        seed=seed,
        families=_chosen(only, "--only", FAMILIES) or tuple(FAMILIES),
        mode=modes[0] if modes else None,
        receivers=None if receivers is None else int(in_range(receivers, "--receivers", 1, MAX_RECEIVERS)),
        threat=_threat_model(threat),
        iono_bound="iono-bound" not in off,
        consistency_check="consistency-check" not in off,
        plugins=plugins,
    )
    check_rule(plan.plugins, plan.mode)
    return plan


def write_campaign(
    plan: CampaignPlan, approaches: int, out: Path, workers: int | None, scheduler: str | None, page: bool = True
) -> dict[str, Any]:
    """Returns the summary."""
    approaches = int(in_range(approaches, "--approaches", 1, MAX_APPROACHES))
    check_journal(out / _JOURNAL, OUTPUTS.command)  # it stays, for a longer run
    check_folder(out, OUTPUTS, [f"{CASES}/worst-{name}.toml" for name in (*FAMILIES, "search")])  # before the work
    with results_folder(out, OUTPUTS) as folder:
        with open_runner(workers, scheduler) as runner:
            campaign = run_campaign(plan, approaches, runner, out / _JOURNAL)
        write_json(folder / "summary.json", campaign.summary)
        _write_approaches(plan, campaign.drawn, folder / "approaches.csv")
        if page:
            report.page(campaign).write(folder / "report.html")
        (folder / CASES).mkdir()
        for name, scenario in campaign.scenarios.items():
            (folder / CASES / name).write_text(scenario_text(scenario), encoding="utf-8")
    return campaign.summary


def _write_approaches(plan: CampaignPlan, drawn: list[ApproachOutcome], path: Path) -> None:
    def cell(value: object) -> object:
        return text_cell(" ".join(value)) if isinstance(value, list) else int(value) if type(value) is bool else value

    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        # In epochs.csv, `available` is a flag.
        names = ("available_epochs" if name == "available" else name for name in drawn[0])
        table.writerow(("number", "family", *names, "version"))
        for number, outcome in enumerate(drawn):
            table.writerow((number, family_of(plan, number), *map(cell, outcome.values()), _TABLE_VERSION))


def _chosen(text: str, option: str, choices: Collection[str]) -> tuple[str, ...]:
    names = text.lower().replace("_", "-").replace(",", " ").split()
    if unknown := [name for name in names if name not in choices]:
        raise InputError(f"{option} does not know {unknown[0][:80]!r}. Choose from {', '.join(choices)}.")
    return tuple(str(name) for name in choices if name in names)


def _threat_model(name_or_path: str) -> ThreatModel:
    if model := THREAT_MODELS.get(name_or_path.strip().lower()):
        return model
    if not Path(name_or_path).is_file():
        raise InputError(
            f"--threat takes a TOML file or one of {', '.join(THREAT_MODELS)}, not {name_or_path[:200]!r}."
        )
    return load_toml(name_or_path, ThreatSettings).threat_model()
