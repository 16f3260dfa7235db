import numpy as np
import pytest

from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import new_figure
from gbas_core.errors import InputError
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import results_folder
from tests.support.replays import rows


def write(out, heading):
    figure, (left, right) = new_figure(1, 2)
    left.plot(np.array(["2025-06-04T15:00", "2025-06-04T16:00"], "datetime64[s]"), [1.5, 2.5], label="=VPL")
    left.axhline(10, label="VAL")
    left.set_ylabel("Metres")
    right.bar(["DFree", "IFree"], [3, 4], label="95%")
    page = Page("Trial")
    page.heading(heading)
    page.figure(figure, "A caption")
    with results_folder(out, Outputs("trial", "trial")) as folder:
        page.write(folder / "report.html")
    return sorted(path.name for path in (out / "plots").iterdir())


def test_each_plot_and_its_data_are_files(tmp_path):
    assert write(tmp_path, "../Levels, m") == ["01-levels-m.csv", "01-levels-m.png", "index.json"]
    assert (tmp_path / "plots/01-levels-m.png").read_bytes().startswith(b"\x89PNG")
    assert [(row["series"], row["x"], row["y"]) for row in rows(tmp_path / "plots/01-levels-m.csv")] == [
        ("'=VPL", "2025-06-04T15:00:00.000", "1.5"),
        ("'=VPL", "2025-06-04T16:00:00.000", "2.5"),
        ("VAL", "", "10"),
        ("95%", "DFree", "3"),
        ("95%", "IFree", "4"),
    ]


def test_only_earlier_plots_are_replaced(tmp_path):
    write(tmp_path, "Old")
    (tmp_path / "plots/kept.png").write_bytes((tmp_path / "plots/01-old.png").read_bytes())
    assert write(tmp_path, "New") == ["01-new.csv", "01-new.png", "index.json", "kept.png"]
    (tmp_path / "plots/01-new.csv").write_text("my own sums")
    with pytest.raises(InputError, match="would be overwritten"):
        write(tmp_path, "New")
