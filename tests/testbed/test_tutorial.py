"""The tutorial, run as it is printed."""

import re

import pytest

from tests.support import ROOT, data
from tests.support.replays import run


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(tmp_path, monkeypatch, capsys):
    def blocks(language):
        return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)

    monkeypatch.chdir(tmp_path)
    for path in data("fujisawa-drive").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    monitor, *steps = blocks("python")
    assert len([line for line in monitor.splitlines() if line]) <= 20
    (tmp_path / "drift.py").write_text(monitor)
    exec("\n".join(steps), {})
    noisiest = re.findall(r"(\w\d\d) +([\d.]+)", capsys.readouterr().out)
    assert {name for name, drift_m in noisiest if float(drift_m) > 1} == {"E12", "G20", "E19"}

    printed = [line.split() for line in run(*blocks("sh")[0].split()[1:]).out.splitlines()]
    assert [line for line in blocks("text")[0].splitlines() if line.split() not in printed] == []
    assert "differ from those of ours in 0 of" in (tmp_path / "compared/report.html").read_text()
