import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from scipy.stats import binomtest

from gbas_analysis.campaign import detection, report, run
from gbas_analysis.campaign.cases import CampaignPlan, family_of, scenario_of
from gbas_analysis.campaign.descriptions import DESCRIPTIONS
from gbas_analysis.campaign.families import FAMILIES, SIZES
from gbas_analysis.campaign.findings import findings, left_out
from gbas_analysis.campaign.outcome import failed, longest_spell_s, run_numbered, run_scenario, severity
from gbas_analysis.campaign.search import scenario_with, search
from gbas_analysis.campaign.summary import quantile, share
from gbas_analysis.reports.page import NO_VALUE
from gbas_analysis.running import Runner
from gbas_core.threat import KONNO
from gbas_emulator.events import Event
from gbas_emulator.scenario import load_scenario
from tests.support import replays
from tests.support.replays import refusal
from tests.support.shown import number, shown
from tests.support.threats import contains


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    out = tmp_path_factory.mktemp("campaign")
    return out, replays.summary("campaign", "--approaches", len(FAMILIES), "--workers", 1, "--out", out)


def test_a_small_sample_of_every_family_never_misleads(sample):
    out, summary = sample
    assert summary == json.loads((out / "summary.json").read_text())
    assert summary["families"].keys() == FAMILIES.keys()
    assert (summary["failures"]["count"], summary["search"]["failures"], summary["false_alarms"]["count"]) == (0, 0, 0)
    assert summary["available_epochs"] > 0.9 * summary["epochs"]
    assert 0.1 < summary["max_vertical_ratio"] < 1
    assert summary["families"]["satellite-clock"]["missed_detections"]["of"] == 1
    html = (out / "report.html").read_text()
    assert f"None of {len(FAMILIES)} approaches misled" in html and "not flown" not in html
    assert f"flew {len(FAMILIES) // 10} altered copies of 1 approach" in html


def test_the_report_accounts_for_every_approach_and_every_detection(sample):
    out, summary = sample
    html = (out / "report.html").read_text()
    others = summary["approaches"] - summary["false_alarms"]["of"]
    assert others and f"The other {others} had a front or a fault from their start" in html
    assert summary["families"]["hidden-pair"]["missed_detections"]["count"] == 0
    assert "<td>none missed</td><td>not timed</td>" in html
    assert f">{NO_VALUE}<" not in html and "?" not in html
    assert DESCRIPTIONS.keys() == FAMILIES.keys()


def test_a_brief_misleading_spell_in_the_search_is_told_and_is_not_green(sample):
    summary = sample[1] | {"search": sample[1]["search"] | {"misleading_epochs": 2}, "detection": []}
    html = report.page(run.Campaign(summary, {}, {}, [])).html()
    assert "verdict warning" in html and "and 2 in the search" in html


def test_a_worst_case_runs_again_from_its_file(sample):
    out, summary = sample
    for name, figures in (("hidden-pair", summary["families"]["hidden-pair"]), ("search", summary["search"])):
        outcome = run_scenario(CampaignPlan(), load_scenario(out / "cases" / f"worst-{name}.toml"))
        assert severity(outcome)[1] == max(figures["max_vertical_ratio"], figures["max_lateral_ratio"])


def test_detection_times_agree_with_konnos_equations(sample):
    points = sample[1]["detection"]
    assert len(points) == 2 * len(detection.GRADIENTS_MM_KM) * len(detection.SPEEDS_M_S)
    for point in points:
        rate_m_s = point["gradient_mm_km"] * 1e-6 * point["speed_m_s"]
        if rate_m_s > 1.3 * point["threshold_m_s"]:
            expected_s = detection.konno_time_s(point["gradient_mm_km"], point["speed_m_s"], point["threshold_m_s"])
            assert point["detected_s"] == pytest.approx(
                expected_s + 0.5, rel=0.15, abs=0.6
            )  # the quiet rate adds to it
        elif rate_m_s < 0.85 * point["threshold_m_s"]:
            assert point["detected_s"] is None


def test_konnos_time_is_one_time_constant_at_a_threshold_of_63_percent():
    assert detection.konno_time_s(400, np.array(70.0), 0.028 * (1 - 1 / np.e)) == pytest.approx(20)


@pytest.mark.parametrize(
    ("family", "protection", "seed"), [("hidden-pair", "iono_bound", 23), ("antenna-move", "consistency_check", 51)]
)
def test_the_campaign_fails_with_a_protection_turned_off(family, protection, seed):
    """Few of these approaches fail even then. The seeds put such a one first."""
    campaign = run.run_campaign(CampaignPlan(seed=seed, families=(family,), **{protection: False}), 2, Runner())
    failures = [scenario for name, scenario in campaign.scenarios.items() if name.startswith("failure-")]
    assert len(failures) == campaign.summary["failures"]["count"] > 0
    answer = findings(campaign.summary)[0]
    assert answer.headline.startswith(f"{len(failures)} of 2 ") and "turned off" in answer.detail
    assert not any(run_scenario(CampaignPlan(), scenario)["misleading"] for scenario in failures)


def test_the_search_makes_a_front_worse_and_stays_in_the_threat_space():
    plan = CampaignPlan(families=("hidden-pair",))
    drawn = [run_numbered(plan, 0)]
    trials = search(plan, drawn, 10, Runner(), None)
    assert len(trials) == 10
    assert len({scenario_of(plan, 0).events, *(trial.candidate[1] for trial in trials)}) == 11
    assert max(severity(trial.outcome) for trial in trials) > severity(trials[0].outcome)
    for front in (front for trial in trials for front in scenario_with(plan, trial.candidate).events):
        assert contains(KONNO, front.slope_mm_km * 1e-6, front.width_km * 1e3, front.speed_m_s, 1.0)


@pytest.mark.parametrize("family", ["creep", "scintillation"])
def test_the_search_attacks_the_carrier_on_ifree_within_the_drawn_sizes(family):
    plan = CampaignPlan(families=(family,))
    trials = search(plan, [run_numbered(plan, 0)], 5, Runner(), None)
    scenarios = [scenario_with(plan, trial.candidate) for trial in trials]
    assert {scenario.aircraft[0].mode for scenario in scenarios} == {"ifree"}
    assert len({scenario.events for scenario in scenarios}) == 5
    for event in (event for scenario in scenarios for event in scenario.events):
        assert all(low <= abs(getattr(event, key)) <= high for key, (low, high) in SIZES[event.kind].items())


def pretend(monkeypatch, outcome, drawn_s, searched_s):
    """Approach 0, and every copy that the search alters, mislead for so long."""
    monkeypatch.setattr(run, "run_numbered", lambda _, number: outcome | {"misleading_s": drawn_s * (number == 0)})
    monkeypatch.setattr("gbas_analysis.campaign.search._run", lambda *_: outcome | {"misleading_s": searched_s})


@pytest.mark.parametrize(("drawn_s", "searched_s", "failures"), [(9, 9, 2), (9, 0, 1), (0, 9, 2), (0, 0, 0)])
def test_an_approach_counts_once_however_many_of_its_copies_fail(monkeypatch, drawn_s, searched_s, failures):
    plan = CampaignPlan(families=("hidden-pair",))
    pretend(monkeypatch, run_numbered(plan, 0), drawn_s, searched_s)
    campaign = run.run_campaign(plan, 100, Runner())
    assert (campaign.summary["search"]["starts"], campaign.summary["search"]["approaches"]) == (2, 10)
    assert findings(campaign.summary)[0].headline.startswith(f"{failures or 'None'} of 100 ")
    assert sum(name.startswith("failure-") for name in campaign.scenarios) == failures


def test_a_small_campaign_claims_no_search_and_names_the_families_that_it_did_not_fly(monkeypatch):
    pretend(monkeypatch, run_numbered(CampaignPlan(), 0), 0, 0)
    monkeypatch.setattr(detection, "sweep", lambda *_: [])
    summary = run.run_campaign(CampaignPlan(), 20, Runner()).summary
    answer, unflown = findings(summary)
    assert summary["search"] is None and "search" not in str(answer) and "No search" in next(left_out(summary))
    assert unflown.headline == f"{len(FAMILIES) - 20} of {len(FAMILIES)} families were not flown"
    assert unflown.tone == "warning" and all(name in unflown.detail for name in list(FAMILIES)[20:])


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("seed", range(2))
def test_the_page_counts_the_rows_of_approaches_csv(monkeypatch, tmp_path, seed):
    outcome, spells_s = run_numbered(CampaignPlan(), 0), np.random.default_rng(seed).choice([0, 0, 1.5, 4], 30)
    outcomes = [outcome | {"misleading_s": spell_s, "misleading": int(2 * spell_s)} for spell_s in spells_s.tolist()]
    monkeypatch.setattr("gbas_analysis.campaign.outcome.run_scenario", lambda *_: outcomes.pop())
    replays.summary("campaign", "--approaches=30", "--only=slip,link-outage", "--workers=1", "--out", tmp_path)
    page, table = shown(tmp_path), replays.rows(tmp_path / "approaches.csv")
    failures = [row["family"] for row in table if float(row["misleading_s"]) > 2]
    assert page.tone == "bad" and page.banner.startswith(f"{len(failures)} of {len(table)} ")
    assert all(number(page.rows[name][0]) == failures.count(name) for name in ("slip", "link-outage"))
    assert f"misleading epochs: {replays.column(table, 'misleading').sum():.0f} of" in page.text
    assert "were not chosen, and so not flown: nominal, front" in page.text


def test_a_stopped_campaign_resumes_on_another_executor_with_the_same_result(tmp_path):
    plan, journal = CampaignPlan(families=("slip", "link-outage")), tmp_path / "journal.jsonl"
    whole = run.run_campaign(plan, 4, Runner(), journal)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:2]) + lines[2][:30])
    with ThreadPoolExecutor(2) as executor:
        assert run.run_campaign(plan, 4, Runner(executor, 2), journal).summary == whole.summary
    assert len(journal.read_text().splitlines()) == 5  # the torn line, and only two new ones


def test_the_draws_cover_every_event_and_all_of_konnos_threat_space():
    plan = CampaignPlan()
    total = sum(family.weight for family in FAMILIES.values())
    kinds = {type(event) for number in range(len(FAMILIES)) for event in scenario_of(plan, number).events}
    assert kinds == set(get_args(Event))
    assert [family_of(plan, number) for number in range(10 * total)].count("front") == 10 * FAMILIES["front"].weight
    fronts = [scenario_of(CampaignPlan(families=("front",)), number).events[0] for number in range(150)]
    for name, low, high in (("slope_mm_km", 35, 400), ("width_km", 25, 100), ("speed_m_s", 0, 750)):
        values = np.abs([getattr(front, name) for front in fronts])
        assert low <= values.min() < low + 0.05 * (high - low)
        assert high >= values.max() > high - 0.05 * (high - low)


@pytest.mark.parametrize(("flags", "spell_s"), [("000", 0), ("0110111", 1.5), ("1111", 2), ("011111", 2.5)])
def test_an_approach_fails_only_past_the_time_to_alert(flags, spell_s):
    found_s = longest_spell_s(np.array(list(flags)) == "1", 0.5 * np.arange(len(flags)), 0.5)
    assert found_s == spell_s
    assert failed({"misleading_s": found_s}) == (spell_s == 2.5)


@pytest.mark.parametrize(("count", "total"), [(0, 10_000), (3, 50), (7, 7)])
def test_confidence_limits_are_scipys_exact_ones(count, total):
    exact, ours = binomtest(count, total).proportion_ci(0.90), share(count, total)
    assert (ours["low"], ours["high"]) == pytest.approx((exact.low, exact.high))


def test_a_medians_limits_are_the_sign_tests():
    assert quantile(list(range(1, 21)), 0.5) == {"value": 10, "low": 6, "high": 15}
    assert quantile([4.0], 0.5) == {"value": 4, "low": None, "high": None}


@pytest.mark.parametrize("option", [("--only", "fronts"), ("--without", "all"), ("--threat", "mars")])
def test_an_unknown_name_gets_the_choices_and_leaves_nothing(option, tmp_path):
    assert option[0] in refusal("campaign", *option, "--out", tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["noisy-aircraft", "hidden-pair-on-one-band"])
def test_a_case_that_once_misled_no_longer_does(name):
    outcome = run_scenario(CampaignPlan(), load_scenario(Path(__file__).with_name("cases") / f"{name}.toml"))
    assert outcome["available"] > 0
    assert outcome["misleading"] == 0
