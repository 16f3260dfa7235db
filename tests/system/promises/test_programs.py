"""Programs written against 12e39c8 keep working: nothing in its listing is gone."""

from importlib import import_module

import pytest

from tests.system.promises.listing import PARTS, RELEASED


def check(part, folder):
    lines = (line.split(": ", 1) for line in (RELEASED / "listing.txt").read_text(encoding="utf-8").splitlines())
    promised = {line for title, line in lines if title == part}
    assert len(promised) > 50
    assert sorted(promised - set(PARTS[part](folder))) == []


@pytest.mark.parametrize("part", [part for part in PARTS if part != "results"])
def test_all_that_was_listed_is_still_there(part, tmp_path):
    check(part, tmp_path)


@pytest.mark.usefixtures("undrawn")
def test_results_keep_their_keys_and_columns_and_may_be_written_again(tmp_path):
    check("results", tmp_path)
    for command in ("calibrate", "screen", "reproduce"):
        own = import_module(f"testbed.cli.{command}").OUTPUTS.earlier(tmp_path / command)
        assert set(own) == {
            path.relative_to(tmp_path / command).as_posix() for path in (tmp_path / command).rglob("[!.]*.*")
        }
