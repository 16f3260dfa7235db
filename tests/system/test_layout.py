"""The rules of the house that no linter holds."""

import re
import tomllib

from gbas_analysis import journal
from tests.support import ROOT
from tests.support.slow import SLOW

PACKAGES = {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"tests", "benchmarks"}


def sources(*folders):
    return [path for folder in folders for path in (ROOT / folder).rglob("*.py")]


def test_every_list_of_packages_names_them_all():
    """One that the journal forgets would let a study resume from the results of other code."""
    tool = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]
    assert set(journal.PACKAGES) == PACKAGES
    assert set(re.findall(r"^!(\w+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)) == PACKAGES
    assert set(tool["hatch"]["build"]["targets"]["wheel"]["packages"]) == PACKAGES
    assert set(tool["mypy"]["packages"]) == set(tool["importlinter"]["root_packages"]) == PACKAGES


def test_what_is_listed_as_slow_exists():
    assert [name for name in SLOW if not (ROOT / "tests" / name).exists()] == []


def test_tests_share_no_test_module_and_benchmarks_take_only_the_support():
    def importing(folder, pattern):
        statement = re.compile(rf"^\s*(from|import) tests{pattern}", re.MULTILINE)
        return [path for path in sources(folder) if statement.search(path.read_text(encoding="utf-8"))]

    assert importing("tests", r"[\w.]*\.(test_|conftest)") == []
    assert importing("benchmarks", r"(?!\.support)") == []
    assert importing("benchmarks", r"\.support")
