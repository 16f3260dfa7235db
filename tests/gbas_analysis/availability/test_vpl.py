import pytest

from gbas_analysis.reproduce.konno import SKY
from tests.support.replays import refusal, run, summary

HEADER = "sv,azimuth_deg,elevation_deg\n"


# Worked out independently from Konno's equations.
@pytest.mark.parametrize(
    ("excluded", "dfree_m"),
    [
        ("", 7.558), ("1", 7.677), ("2", 10.351), ("3", 10.192), ("4", 8.571), ("5", 7.923), ("6", 7.292),
        ("7", 8.506), ("1,2", 10.389),
    ],
)  # fmt: skip
def test_konnos_sky(excluded, dfree_m):
    result = summary("vpl", SKY, "--exclude", excluded)
    assert (result["dfree_m"], result["ifree_m"]) == pytest.approx((dfree_m, 8.843), abs=0.002)
    assert result["mode"] == ("dfree" if dfree_m < 8.843 else "ifree")


def test_too_many_exclusions_leave_ifree():
    result = summary("vpl", SKY, "--exclude", "1, 2", "--exclude", "G03,04")
    assert (result["dfree_m"], result["mode"]) == (None, "ifree")
    assert "no solution" in run("vpl", SKY, "--exclude", "1,2,3,4").out


def test_a_spreadsheets_sky_gives_the_same(tmp_path):
    rows = [line.split(",") for line in SKY.read_text().splitlines()[2:]]
    lines = [f"{el};G{int(sv):02d};{az}".replace(".", ",") for sv, az, el in reversed(rows)]
    (tmp_path / "sky.csv").write_text("Sky at noon\n\nElevation;PRN;Az (deg)\n" + "\n".join(lines), "utf-16")
    assert summary("vpl", tmp_path / "sky.csv", "--exclude", "2")["dfree_m"] == pytest.approx(10.351, abs=0.002)


def test_a_lone_galileo_satellite_only_fixes_its_own_clock(tmp_path):
    (tmp_path / "sky.csv").write_text(SKY.read_text().replace(HEADER, HEADER + "E01,100,3\n"))
    assert summary("vpl", tmp_path / "sky.csv")["dfree_m"] == pytest.approx(7.558, abs=0.002)
    assert "E01 is used, although it is below" in run("vpl", tmp_path / "sky.csv").err


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,0,30\n2,90,40\n3,180,50\n", "3 satellites"),
        ("1,0,30\n2,90,30\n3,180,30\n4,270,30\n5,45,30\n", "fix no position"),
        ("1,0,30\n2,90,40\n3,180,50\n01,270,60\n", "line 5: the satellite 01 is listed again"),
        ("1,0,30\n2,90,40\n3,50,180\n4,270,60\n", "line 4: elevation_deg"),
        ("1,0,30\n2,90,40\nR03,180,50\n4,270,60\n", "such as G05"),
        ("1,0,0.3\n2,1.5,0.4\n3,3.1,1.2\n4,4.7,0.6\n", "radians"),
    ],
)
def test_bad_skies(tmp_path, rows, cause):
    (tmp_path / "sky.csv").write_text(HEADER + rows)
    assert cause in refusal("vpl", tmp_path / "sky.csv")


def test_an_exclusion_must_be_in_the_sky():
    assert "'9', which is not in" in refusal("vpl", SKY, "--exclude", "1,9")
