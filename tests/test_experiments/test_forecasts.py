"""Day types from a real forecast: `paces fit --forecast`, `paces backtest --forecast`, `paces solve` and `table`."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from homes import CASES

from experiments.real_days.day_types import DayTyper
from experiments.real_days.folds import Walk, forward_folds
from experiments.real_days.rollouts import simulate_in_turn
from paces_env import load_home, read_usage
from paces_env.home_file.shipped import PRESETS

HOME = """
start = "07:00"
[prices]
per_kwh = 0.4
periods = [{ window = ["23:00", "07:00"], per_kwh = 0.2 }]
[battery]
capacity_wh = 6000
step_wh = 250
max_charge_w = 3000
max_discharge_w = 3000
[usage]
base_w = 500
"""
SUN_W = np.maximum(1500 - 300 * np.abs(np.arange(24) - 13), 0)  # 7,500 Wh, from 09:00 to 18:00
FIRST = dt.date(2024, 4, 1)  # a Monday
FLAGS = ("--forecast", "pv forecast", "--walk-forward", "--from", "2024-05-06", "--home", "h.toml")


def frame(forecast, came, load_w=None):
    """Hourly readings, from each day's forecast and outcome as multiples of the usual sun."""
    times = pd.date_range(FIRST, periods=24 * len(came), freq="h", name="time")
    columns = {"solar (W)": np.outer(came, SUN_W).ravel(), "pv forecast (W)": np.outer(forecast, SUN_W).ravel()}
    return pd.DataFrame(columns | ({} if load_w is None else {"load (W)": np.repeat(load_w, 24)}), times)


def weather(days=49, seed=0):
    rng = np.random.default_rng(seed)
    forecast = rng.uniform(0, 2, days)
    return forecast, forecast * rng.uniform(0.8, 1.2, days)


@pytest.fixture
def home(tmp_path):
    (tmp_path / "h.toml").write_text(HOME)
    return load_home(tmp_path / "h.toml")


@pytest.mark.parametrize("flags", [(), ("--solar", "solar"), ("--column", "solar")])
def test_types_follow_the_forecast_and_their_chains_what_came(paces, tmp_path, flags):
    forecast = np.tile([0.1, 1.0, 2.0], 10) + np.arange(30) / 1000
    frame(forecast, np.tile([2.0, 0.5, 1.0], 10)).to_csv(tmp_path / "m.csv")
    found = paces("fit", "m.csv", "--forecast", "pv forecast", "--solar-scale", 2, "--json", *flags).json
    assert [(each["name"], each["days"]) for each in found["day_types"]] == [("dull", 10), ("mixed", 10), ("sunny", 10)]
    (tmp_path / "h.toml").write_text(HOME + '[forecast]\nfitted = "day-types.toml"\nannounced = "18:00"\n')
    home = load_home(tmp_path / "h.toml")
    assert [each.expected.solar_wh.sum() for each in home.by_type] == pytest.approx([30_000, 7500, 15_000])
    assert [each.expected.usage_wh.sum() for each in home.by_type] == pytest.approx([12_000] * 3)
    assert np.argmax(home.forecast.transitions, axis=1).tolist() == [1, 2, 0]
    assert home.forecast.initial == pytest.approx([1 / 3] * 3, abs=1e-4)
    assert home.by_type[0].expected.solar_wh[:3].tolist() == [0, 0, 1200]  # 07:00, 08:00 and 09:00


def test_weekends_change_the_usage_and_combine_with_a_forecast(paces, tmp_path):
    weekend = np.arange(84) % 7 >= 5
    frame(*weather(84), load_w=300 + 400 * weekend).to_csv(tmp_path / "m.csv")
    (tmp_path / "h.toml").write_text('[prices]\nper_kwh = 0.3\n[forecast]\nfitted = "day-types.toml"\n')
    paces("fit", "m.csv", "--weekends", "--solar", "none", "--column", "load")
    home = load_home(tmp_path / "h.toml")
    assert {t.name: own.usage.mean_w.mean() for t, own in zip(home.day_types, home.by_type, strict=True)} == (
        pytest.approx({"weekday": 300, "weekend": 700}, abs=0.1)
    )
    assert np.array(home.forecast.transitions) == pytest.approx(np.array([[0.8, 0.2], [0.5, 0.5]]), abs=0.03)
    paces("fit", "m.csv", "--weekends", "--forecast", "pv forecast", "--types", 2)
    home = load_home(tmp_path / "h.toml")
    assert [each.name for each in home.day_types][1:3] == ["sun 2 of 2 weekday", "sun 1 of 2 weekend"]
    usage_wh, solar_wh = np.transpose([[part.sum() for part in each.expected[:2]] for each in home.by_type])
    assert usage_wh == pytest.approx([7200, 7200, 16_800, 16_800], abs=3)
    assert solar_wh[0] == solar_wh[2] < solar_wh[1] / 2


def test_a_forecast_of_usage_makes_types_of_usage(paces, tmp_path):
    load_w = np.tile([200, 400, 900], 8) + np.arange(24)
    readings = frame(*weather(24), load_w).assign(**{"load forecast (W)": np.repeat(load_w + 50, 24)})
    readings.to_csv(tmp_path / "m.csv")
    found = paces("fit", "m.csv", "--forecast", "load forecast", "--json").json["day_types"]
    assert {each["name"]: each["mean_usage_wh"] / 24 for each in found} == {
        "low": 210.5,
        "medium": 411.5,
        "high": 912.5,
    }


@pytest.mark.parametrize(
    ("columns", "options", "is_solar", "has_usage"),
    [
        ({"load_w": "sun", "load_forecast_w": "sun"}, {}, False, True),
        ({"value_w": "sun", "forecast_w": "sun"}, {"solar": "none"}, False, True),
        ({"value_w": "sun", "forecast_w": "sun"}, {}, True, False),
        ({"value_w": "lit", "forecast_w": "lit"}, {"solar": "value"}, True, False),
        ({"pv_w": "lit", "forecast_w": "daily"}, {}, True, False),
        ({"load_w": "load", "pv_w": "sun", "pv_forecast_w": "lit"}, {}, True, True),
        ({"load_w": "load", "pv_w": "sun", "forecast_w": "daily"}, {}, True, True),
        ({"load_w": "load", "pv_w": "sun", "forecast_w": "load"}, {}, False, True),
    ],
)
def test_flags_and_names_say_what_a_series_is_before_its_shape_does(columns, options, is_solar, has_usage):
    sun, load = weather(9)[0], weather(9, seed=1)[0]
    shapes = {"sun": np.outer(sun, SUN_W), "lit": np.outer(sun, SUN_W) + 50}
    shapes |= {"daily": np.outer(sun, [300] * 24), "load": np.outer(load, [400] * 24)}
    readings = pd.DataFrame({name: shapes[shape].ravel() for name, shape in columns.items()}, frame(sun, sun).index)
    recording = read_usage(readings, forecast=list(columns)[-1], **options)
    assert (recording.forecast.is_solar, recording.has_usage) == (is_solar, has_usage)


def test_a_forecast_of_net_load_keeps_its_export():
    net_w = 400 - np.outer(weather(9)[0], SUN_W)
    readings = pd.DataFrame({"net_w": net_w.ravel(), "forecast_w": net_w.ravel()}, frame(*weather(9)).index)
    recording = read_usage(readings, forecast="forecast_w")
    assert not recording.forecast.is_solar
    assert np.array(list(recording.forecast.watts.values())) == pytest.approx(net_w)


def test_the_full_forecast_is_scaled_to_what_came_and_never_heard_early(home):
    forecast, came = weather()
    expected_wh = []
    for scale in (1, 0.25):
        recording = read_usage(frame(scale * forecast, came), forecast="pv forecast")
        typer = DayTyper(recording, home, False, 3, "18:01")
        fold = typer.hourly(next(forward_folds(recording, home, Walk(dt.date(2024, 5, 6)))))[0]
        expected_wh.append(fold.home.expected.solar_wh.sum())
        assert fold.home.forecast.announced == "19:00"
    assert expected_wh == pytest.approx([7500 * forecast[35]] * 2, rel=0.05)


def test_a_change_that_the_day_types_would_hide_is_applied_or_reported(tmp_path):
    def changed(text):
        (tmp_path / "h.toml").write_text(f'preset = "forecast"\n{text}')
        return load_home(tmp_path / "h.toml")

    whole = load_home("forecast")
    assert changed("solar = false") == whole.replace(solar=False)
    assert not changed("solar = false").exogenous.levels.solar_wh.any()
    assert not changed("[solar]\noff_below_per_kwh = 1").exogenous.levels.solar_wh.any()
    assert changed("day_types = false").expected.solar_wh == pytest.approx(whole.expected.solar_wh, abs=1)
    with pytest.warns(UserWarning, match="solar: this change has no effect"):
        changed(f"[solar]\nprofile_w = {[3000] * 24}")
    with pytest.warns(UserWarning, match="solar: this change has no effect"):
        whole.replace(solar=whole.by_type[0].solar)


def test_a_year_is_cut_to_the_season_of_its_last_day(paces, tmp_path):
    frame(*weather(200)).to_csv(tmp_path / "m.csv")  # It ends on 17 October.
    result = paces("fit", "m.csv", "--forecast", "pv forecast")
    assert "--months 9,10,11" in " ".join(result.out.split())
    assert "Fitted 3 day types to 47 days" in result.out
    wide = paces("fit", "m.csv", "--forecast", "pv forecast", "--months", "4,5,6,7,8")
    assert "span several seasons" in " ".join(wide.out.split())


def test_bad_requests_for_day_types_are_refused(paces, tmp_path, home):
    frame(*weather()).to_csv(tmp_path / "m.csv")
    frame(*weather(15)).to_csv(tmp_path / "short.csv")
    paces("fit", "m.csv", "--forecast", "wind").refused("--forecast", "no 'wind'")
    paces("fit", "short.csv", "--forecast", "pv forecast").refused("3 day types need 21")
    frame(np.ones(49), weather()[1]).to_csv(tmp_path / "same.csv")
    paces("fit", "same.csv", "--forecast", "pv forecast").refused("the same forecast")
    paces("fit", "m.csv", "--types", 4).refused("--types", "Add --forecast")
    paces("solve", "forecast", "--csv", "t.csv").refused("cannot honour [[day_types]]")
    paces("fit", "m.csv", "--forecast", "pv forecast", "--weekends").refused("only solar")
    paces("fit", "m.csv", "--forecast", "pv forecast", "--prices").refused("meter readings")
    paces("backtest", "m.csv", "--home", "h.toml", "--forecast", "pv forecast").refused("--walk-forward")
    paces("backtest", "m.csv", "--home", "h.toml", "--announced", "18:00").refused("no day types")
    paces("backtest", "m.csv", *FLAGS, "--announced", "six").refused("'six' is not a clock time")
    paces("backtest", "m.csv", *FLAGS[:-1], CASES / "day-types/types-05.toml").refused("day_types[1]")
    (tmp_path / "h.toml").write_text(HOME.replace('start = "07:00"', 'start = "18:00"'))
    paces("backtest", "m.csv", *FLAGS).refused("starts by 12:00")
    paces("solve", "forecast", "--from", "12:00", "--charge-wh", 0).refused("has day types")


def battery_wh(home, forecast, came, name, hourly=False):
    """A planner's decision in each hour from 07:00 on 6 May."""
    recording = read_usage(frame(forecast, came), forecast="pv forecast")
    typer = DayTyper(recording, home, False, 3, "18:00")
    folds = list(forward_folds(recording, home, Walk(dt.date(2024, 5, 6), dt.date(2024, 5, 13), 5, 4)))
    folds = [day for fold in folds for day in typer.hourly(fold)] if hourly else list(map(typer.typed, folds))
    return simulate_in_turn(name, folds).outcome.battery_wh.ravel()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "hourly"), [("dp", False), ("mpc", True)])
def test_a_later_day_changes_no_earlier_decision(home, name, hourly):
    forecast, came = weather()
    forecast[38], came[38] = 0.05, 0.05  # 9 May, which begins at hour 72
    usual, later = battery_wh(home, forecast, came, name, hourly), np.arange(49) >= 38
    # The outcome is first seen at 09:00 on that day, and the forecast at 18:00 on the day before.
    for changed, first_hour in (((forecast, np.where(later, 2, came)), 74), ((np.where(later, 2, forecast), came), 59)):
        differing = np.flatnonzero(battery_wh(home, *changed, name, hourly) != usual)
        assert first_hour <= differing[0] < first_hour + 13


@pytest.mark.slow
def test_a_good_forecast_pays_in_a_backtest_and_a_useless_one_does_not(paces, tmp_path, home):
    forecast, came = weather(63)
    gains = []
    for given in (forecast, weather(63, seed=1)[0]):
        frame(given, came).to_csv(tmp_path / "m.csv")
        flags = "--announced", "18:00", "--planners", "dp", "--fit-to", "2024-05-05", "--fit-weeks", 5, "--json"
        rows = paces("backtest", "m.csv", *FLAGS, "--refit-days", 100, *flags).json["planners"]
        assert rows["dp"]["objective"] >= rows["hindsight"]["objective"]
        gains.append(rows["dp without types"]["objective"] - rows["dp"]["objective"])
    assert gains[0] > 0.05 > gains[1]


def test_solve_gives_the_worth_of_a_forecast_and_table_looks_up_a_type(paces, tmp_path):
    (tmp_path / "h.toml").write_text(
        "days = 2\n[prices]\nper_kwh = [0.5, 0.1]\n"
        "[battery]\ncapacity_wh = 1000\nstep_wh = 1000\nmax_charge_w = 1000\nmax_discharge_w = 1000\n"
        '[forecast]\ninitial = [0, 1]\ntransitions = [[1, 0], [0.25, 0.75]]\nannounced = "01:00"\n'
        '[[day_types]]\nname = "dull"\nusage = { levels_w = [[1000], [0]], histograms = [[1], [1]] }\n'
        '[[day_types]]\nname = "sunny"\n'
    )
    # Buying 1 kWh for 0.1 beats paying 0.5 one time in four. The pooled model expects 125 Wh, and does not buy.
    found = paces("solve", "h.toml", "--json", "--out", "t.paces").json["forecast_value"]
    assert found == pytest.approx({"announced": 0.025 / 2, "today_only": 0.1 / 2, "without_types": 0.125 / 2})
    assert "also knows tomorrow's" in paces("solve", "h.toml").out
    query = "table", "t.paces", "--slot", 1, "--day-type", "sunny", "--json"
    assert [paces(*query, "--next-day-type", name).json["battery_wh"] for name in ("dull", "sunny")] == [1000, 0]
    paces(*query[:-1]).refused("--next-day-type: is missing")
    paces("table", "t.paces").refused("--day-type: is missing")


@pytest.mark.slow
def test_the_shipped_day_types_are_what_the_command_fits(paces, tmp_path, data):
    paces("rebuild-presets", "--elia", data / "forecasts/belgium-solar-1kwp.csv", "--out", tmp_path)
    for name in ("fitted/belgium-day-types.toml", "fitted/belgium-8kwp.toml", "forecast.toml"):
        assert (tmp_path / name).read_bytes() == (PRESETS / name).read_bytes()
