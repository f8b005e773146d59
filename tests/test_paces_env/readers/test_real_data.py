"""Checks against the real files. They run where PACES_DATA names their folder."""

import pytest

from paces_env import read_usage
from paces_env.fitting.fitted import FittedUsage
from paces_env.home_file.loading import PRESETS


@pytest.mark.parametrize(
    ("pattern", "options", "count", "first", "mean", "per_kwh"),
    [
        ("ameren_rtp*", [], 2952, 0.01855, 0.029662, 1),
        ("ameren_api*", [], 24, 0.03016, 0.036634, 1),
        ("smard*", ["--column", "Schweiz"], 8784, 25.97, 75.956151, 1e-3),
        ("octopus*", [], 5000, 9.2715, 13.552781, 1e-2),
        ("awattar*03-31*", [], 24, 56.91, 23.640833, 1e-3),
        ("awattar*05-12*", [], 24, 63.18, 2.87375, 1e-3),
        ("nordpool*", [], 24, 21.54, 77.382083, 1e-3),
        ("energycharts*", [], 48, 92.85, 208.236458, 1e-3),
    ],
)
def test_price_files(paces, data, pattern, options, count, first, mean, per_kwh):
    read = paces("prices", *(data / "prices").glob(pattern), *options, "--json").json
    assert read["count"] == count
    assert [read["first_per_kwh"] / per_kwh, read["mean_per_kwh"] / per_kwh] == pytest.approx([first, mean], abs=1e-6)


def test_a_zip_of_months_is_joined(paces, data):
    read = paces("prices", data / "prices/aemo_nsw_2010-2013.zip", "--json").json
    assert (read["count"], read["first_date"], read["last_date"]) == (52_608, "2010-07-01", "2013-06-30")
    assert read["mean_per_kwh"] == pytest.approx(0.0404966)


@pytest.mark.parametrize(
    ("name", "options", "days", "daily_wh"),
    [
        ("ausgrid.zip", {"column": "customer-74"}, 1096, [14_125, 13_329]),
        ("customer-12-kw.csv", {"unit": "kW"}, 366, [16_225, 3542]),
    ],
)
def test_solar_homes(data, name, options, days, daily_wh):
    read = read_usage(data / "solar" / name, **options)
    assert [read.usage_w.sum() / days, read.solar_w.sum() / days] == pytest.approx(daily_wh, abs=0.5)


def test_meter_files(paces, data):
    assert paces("fit", data / "meters/homeassistant_history.csv", "--json").json["days"] > 100
    assert paces("fit", data / "meters/shelly_3em_phaseA.csv", "--json").json["days"] > 300
    assert paces("fit", data / "meters/refit_House_2.csv").refused("too short")


@pytest.mark.slow
@pytest.mark.long
def test_the_presets_rebuild_to_the_byte(paces, data, tmp_path):
    assert paces("rebuild-presets", data / "eco", *data.glob("prices/ameren_rtp*"), "--out", "new").code == 0
    rebuilt = list((tmp_path / "new").rglob("*.toml"))
    assert len(rebuilt) == 6
    for path in rebuilt:
        assert path.read_text() == (PRESETS / path.relative_to(tmp_path / "new")).read_text()
    first, second = (FittedUsage.load(tmp_path / f"new/fitted/eco-{number}.toml") for number in ("01", "02"))
    assert (second.days, round(second.mean_daily_wh)) == (122, 3310)
    runs = [figure for run in first.appliances + second.appliances for figure in (run.median_wh, run.median_minutes)]
    assert runs == pytest.approx([440, 87, 1578, 154, 1453, 72], rel=0.05)


@pytest.mark.slow
@pytest.mark.long
def test_the_whole_homes_rebuild_to_the_byte(paces, data, tmp_path):
    sources = ["--ausgrid", data / "solar/ausgrid.zip", "--aemo", *data.glob("prices/aemo_nsw*")]
    assert paces("rebuild-presets", *sources, "--out", "new").code == 0
    rebuilt = {path.name: path.read_text("utf-8") for path in (tmp_path / "new/fitted").iterdir()}
    names = ("ausgrid-74.toml", "ausgrid-144.toml", "aemo-nsw.toml")
    assert rebuilt == {name: (PRESETS / "fitted" / name).read_text("utf-8") for name in names}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "home", "most"),
    [("02", "eco", 0.02), *(pytest.param(n, f"eco-{n}", 0.05, marks=pytest.mark.long) for n in ("01", "04", "05"))],
)
def test_the_band_holds_on_held_out_days(paces, data, number, home, most):
    rows = paces("backtest", data / f"eco/{number}_plugs_csv.zip", "--home", home, "--json").json["planners"]
    assert max(rows["dp"]["breach_share"], rows["robust"]["breach_share"]) <= most
