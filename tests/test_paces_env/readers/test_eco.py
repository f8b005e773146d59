import datetime as dt
import zipfile

import numpy as np
import pytest

from paces_env import InputError, read_usage
from paces_env.readers.eco import carry_over_gaps
from paces_env.readers.runs import typical_run


def day(watts=60, *gaps):
    seconds = np.full(86_400, watts)
    for begin, length in gaps:
        seconds[begin : begin + length] = -1
    return "\n".join(map(str, seconds.tolist())) + "\n"


def unpack(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return folder


FILES = {
    "04/2012-06-01.csv": day(60.5, (500, 100)),
    "04/2012-06-02.csv": day(60, (500, 101)),
    "07/2012-06-01.csv": day(2),
    "07/2012-06-02.csv": day(2),
    "07/2012-06-25 15.50.57.csv": "1\n",
    "07/.DS_Store": "junk",
}


@pytest.mark.parametrize("layout", ["02_plugs_csv/02", "02_plugs_csv", "02"])
def test_every_layout_reads_alike(tmp_path, layout):
    files = {f"{layout}/{name}": content for name, content in FILES.items()}
    files[f"__MACOSX/{layout}/04/._2012-06-01.csv"] = "junk"
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    folder = unpack(tmp_path / "data", files)
    for source in (tmp_path / "download.zip", folder, folder / layout):
        recording = read_usage(source)
        assert recording.dates == [dt.date(2012, 6, 1)]
        assert recording.usage_w == pytest.approx(62.5)
        assert set(recording.parts_w) == {"fridge", "kettle"}
        assert "15.50.57" in recording.notes[-1]


def test_short_gaps_carry_the_last_value_and_others_are_unknown():
    filled = carry_over_gaps(np.array([-1, 5, -1, -1, 7, *[-1] * 101, 9, -1], float))
    np.testing.assert_equal(filled, [5, 5, 5, 5, 7, *[np.nan] * 101, 9, 9])
    np.testing.assert_equal(carry_over_gaps(np.array([-1.0, 5]), fill_opening=False), [np.nan, 5])
    np.testing.assert_equal(carry_over_gaps(np.array([*[-1.0] * 101, 5])), [*[np.nan] * 101, 5])


def test_household_02s_derived_plugs(tmp_path):
    dates = ("2012-09-03", "2012-09-04", "2012-09-05")
    files = {f"02/{plug}/{date}.csv": day(20) for plug in ("05", "11", "12") for date in dates}
    folder = unpack(tmp_path, files | {"02/05/2012-09-04.csv": day(20, (100, 500))})
    assert read_usage(folder).usage_w == pytest.approx(20)
    assert read_usage(folder, plugs=[11, 12]).dates == [dt.date(2012, 9, 3)]
    with pytest.raises(InputError, match="count twice"):
        read_usage(folder, plugs=[5, 11])


def test_the_autumn_clock_change_moves_nothing_and_any_household_reads(tmp_path):
    folder = unpack(
        tmp_path, {"06/01/2012-10-28.csv": "0\n" * 43_200 + "100\n" * 43_200, "03/01/2012-10-28.csv": day()}
    )
    with pytest.raises(InputError, match="--household"):
        read_usage(folder)
    assert read_usage(folder, household="06").usage_w.tolist() == [[0] * 12 + [100] * 12]


def test_bad_sources_are_refused(paces, tmp_path):
    (tmp_path / "bad.zip").write_text("no")
    unpack(tmp_path, {"02/04/2012-06-01.csv": "watts\nmany\n"})
    assert paces("fit", "bad.zip").refused("bad.zip", "zip")
    assert paces("fit", "02").refused("2012-06-01.csv", "remove")
    assert paces("fit", "02", "--plugs", "9").refused("--plugs", "04")
    (tmp_path / "02/04/2012-06-01.csv").write_text(day(70))
    assert read_usage(tmp_path / "02", plugs=[4]).usage_w == pytest.approx(70)
    assert paces("fit", "absent").refused("no such file")


def test_runs_are_found_above_any_standby_through_pauses_and_midnight():
    minutes_w = np.full(3 * 1440, 27.0)
    for begin in (100, 1420, 3000):
        minutes_w[begin : begin + 60] = 1200
        minutes_w[begin + 20 : begin + 25] = 27
    minutes_w[3030] = np.nan
    run = typical_run("washer", zip((dt.date(2012, 6, d) for d in (1, 2, 3)), minutes_w.reshape(3, -1), strict=True))
    assert (run.runs, run.median_minutes) == (2, 60)
    assert run.profile_w == [1200] * 4 + [27] + [1200] * 7
