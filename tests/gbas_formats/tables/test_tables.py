import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbas_core.errors import InputError
from gbas_formats.tables.reader import read_table, text_cell
from gbas_formats.text import read_text

CLEAN = "name,range_m\nSão Paulo,-1234.5\nb,7\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, ("name", "range_m"))
    return table.texts("name"), table.numbers("range_m", -2000, 2000).tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ã", "a\N{COMBINING TILDE}"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("-", "\N{MINUS SIGN}").replace("7", "7 m"),
        CLEAN.replace("range_m\n", "Range (m)\n-,[m]\n"),
        CLEAN.replace("b,7", ",\n\n# a note\nname,range_m\nb,7e0"),
        f"sep=,\nMy sites\n\n{CLEAN}\x1a",
        'other,range_m,name,\n"x, y","-1234.5", São Paulo ,\n,+7.,b',
    ],
    ids=lambda _: "",
)
def test_a_table_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content) == (["São Paulo", "b"], [-1234.5, 7])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "is empty"),
        ("name,range_m\n", "no rows"),
        ("name,range_ft\na,1", "no column range_m"),
        ("name,range_m,range_m\na,1,2", "appears twice"),
        ("name,range_m\na,1,5", "line 2: 3 fields"),
        ("name;range_m\na;1,234", "decimals or thousands"),
        ("name;range_m\na;1.234\nb;0,5", "one mark"),
        ("name,range_m\na,\n", "line 2: range_m is empty"),
        ("name,range_m\na,1\nb,2001", "line 3.*from -2000 to 2000"),
        *(
            (f"name,range_m\na,{cell}", "plain number")
            for cell in ("nan", "inf", "1e999", "9" * 400, "1_0", "3 ft", "1-2")
        ),
        ('name,range_m\n"a,1\nb,2\nc,3\n', "quote"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda _: "",
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, said):
    with pytest.raises(InputError, match=f"table.csv.*{said}"):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-be", "cp1252"])
@pytest.mark.parametrize("text", ["3°\n", 'name = "ÄÖ"\n', "a,€\n", "ÉCOLE©\n", "a,\N{EN DASH}5\n"])
def test_the_shortest_texts_keep_their_letters(tmp_path, text, encoding):
    for mark in ("", "\ufeff") if encoding.endswith("be") else ("",):
        (tmp_path / "text").write_bytes((mark + text).encode(encoding))
        assert read_text(tmp_path / "text", 100) == text


@pytest.mark.parametrize("name", ["Москва".encode("cp1251"), "東京、".encode("shift_jis")], ids=["cp1251", "shift_jis"])
def test_another_code_page_keeps_its_numbers_and_is_warned_of(tmp_path, caplog, name):
    assert read(tmp_path, b"name,range_m\n" + name + b",1.5")[1] == [1.5]
    assert "table.csv is not UTF-8" in caplog.text


def test_a_file_past_its_limit_is_refused_unread(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_text(tmp_path / "large", 1000)


def test_damage_gives_sound_numbers_or_a_message(tmp_path):
    opened = []

    @settings(max_examples=200)
    @given(st.integers(0, len(CLEAN)), st.binary(max_size=4) | st.text('0.,;"\n-e\0', max_size=4).map(str.encode))
    def damage(place, noise):
        with contextlib.suppress(InputError):
            names, numbers = read(tmp_path, CLEAN.encode()[:place] + noise + CLEAN.encode()[place:])
            assert len(names) == len(numbers) and (np.abs(numbers) <= 2000).all()
            opened.append(len(names) > 0)

    damage()
    assert sum(opened) > 20


def test_text_that_a_spreadsheet_would_run_is_guarded_and_read_back(tmp_path):
    assert [text_cell(text) for text in ("=1+1", " @x", "a\nb")] == ["'=1+1", "' @x", "a b"]
    assert read(tmp_path, f"name,range_m\n{text_cell('=1+1')},1")[0] == ["=1+1"]
