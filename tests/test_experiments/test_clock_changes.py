"""Backtests across clock changes, against sums made separately in pandas."""

import numpy as np
import pandas as pd
import pytest

ZONE = "Europe/Berlin"
TERMS = """
date = 2024-03-15
added_per_kwh = 0.15
tax_share = 0.19
export_market_share = 0.9
periods = [
  { window = ["17:00", "21:00"], weekdays = ["mon", "tue", "wed", "thu", "fri"], added_per_kwh = 0.05 },
  { window = ["22:00", "03:00"], months = [1, 2, 3, 10, 11, 12], added_per_kwh = -0.04 },
]
[grid]
max_export_w = 9000
"""
BATTERY = "[battery]\ncapacity_wh = 4000\nstep_wh = 500\nmax_charge_w = 2000\nmax_discharge_w = 2000\n"


def bills(market, path, start_hour, offsets=True):
    """Write a meter for these hours, and return each day's bill without a battery."""
    times, rng = market.index, np.random.default_rng(0)
    meter = pd.DataFrame({"load (Wh)": rng.integers(100, 1500, len(times))}, times)
    meter["solar (Wh)"] = rng.integers(0, 4000, len(times)) * times.hour.isin(range(9, 17))
    (meter if offsets else meter.tz_localize(None)).to_csv(path, index_label="start")
    peak = times.hour.isin(range(17, 21)) & (times.day_of_week < 5)
    night = times.hour.isin([22, 23, 0, 1, 2]) & ~times.month.isin(range(4, 10))
    paid = (market + 0.15 + 0.05 * peak - 0.04 * night) * 1.19
    net_kwh = (meter["load (Wh)"] - meter["solar (Wh)"]) / 1000
    cost = net_kwh.clip(lower=0) * paid + net_kwh.clip(upper=0) * 0.9 * market.clip(lower=0)
    return cost.groupby((times.tz_localize(None) - pd.Timedelta(hours=start_hour)).strftime("%Y-%m-%d")).sum()


def played(path):
    return pd.read_csv(path).pivot(index="date", columns="planner", values="bill")


def invented(path, first):
    times = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=28), freq="h", tz=ZONE, inclusive="left")
    market = pd.Series(np.random.default_rng(1).uniform(-0.05, 0.3, len(times)).round(4), times, name="price (EUR/kWh)")
    market.to_csv(path, index_label="start")
    return market


@pytest.mark.parametrize("first", ["2024-03-11", "2024-10-07"])
@pytest.mark.parametrize(
    ("start_hour", "flags"), [(0, ()), (14, ("--afresh",)), (2, ("--walk-forward", "--fit-weeks", 2))]
)
def test_invented_weeks_agree_with_pandas(paces, tmp_path, first, start_hour, flags):
    expected = bills(invented(tmp_path / "p.csv", first), tmp_path / "m.csv", start_hour, offsets=not flags)
    terms = TERMS.replace("2024-03-15", first)
    home = f'start = "{start_hour}:00"\n[prices]\nfile = "p.csv"\ntimezone = "{ZONE}"{terms}{BATTERY}'
    (tmp_path / "h.toml").write_text(home)
    found = paces("backtest", "m.csv", "--home", "h.toml", "--planners", "dp", "--out", "d.csv", "--json", *flags).json
    expected = expected.iloc[1:-1] if start_hour else expected
    expected = expected.iloc[14:] if "--walk-forward" in flags else expected
    days = played(tmp_path / "d.csv")
    assert (days.asap.to_dict(), found["days_left_out"]) == (pytest.approx(expected.to_dict(), abs=1e-9), {})
    assert days.hindsight.sum() <= days.dp.sum() < days.asap.sum()


@pytest.mark.parametrize(("first", "date", "hours"), [("2024-03-11", "03-31", 23), ("2024-10-07", "10-27", 25)])
def test_a_window_keeps_its_clock_times_for_every_planner(paces, tmp_path, first, date, hours):
    times = invented(tmp_path / "p.csv", first).index
    pd.Series(1000, times, name="load (Wh)").to_csv(tmp_path / "m.csv", index_label="start")
    home = '[prices]\nper_kwh = 0.1\nperiods = [{ window = ["05:00", "06:00"], per_kwh = 0.5 }]\n'
    (tmp_path / "h.toml").write_text(
        home + '[[appliances]]\nname = "a"\nprofile_w = [2000]\nwindow = ["05:00", "06:00"]'
    )
    assert paces("backtest", "m.csv", "--home", "h.toml", "--timezone", ZONE, "--out", "d.csv").code == 0
    assert played(tmp_path / "d.csv").loc[f"2024-{date}"].tolist() == pytest.approx([0.1 * (hours - 1) + 1.5] * 5)


def test_a_clock_change_that_cannot_be_played_is_named(paces, tmp_path):
    invented(tmp_path / "p.csv", "2024-10-07")
    steady = pd.date_range("2024-10-07", periods=28 * 24, freq="h")  # The repeated hour has only one row.
    pd.Series(1000, steady, name="load (Wh)").to_csv(tmp_path / "m.csv", index_label="start")
    (tmp_path / "h.toml").write_text(f'[prices]\nfile = "p.csv"\ndate = 2024-10-07\ntimezone = "{ZONE}"')
    found = paces("backtest", "m.csv", "--home", "h.toml", "--planners", "rule", "--json").json
    assert (found["days"], list(found["days_left_out"])) == (27, ["2024-10-27"])


@pytest.mark.slow
@pytest.mark.long
def test_a_year_of_smard_agrees_with_pandas(paces, tmp_path, data):
    file = data / "prices/smard_2024_hourly.csv"
    table = pd.read_csv(file, sep=";", decimal=",", usecols=[0, 2])
    times = pd.DatetimeIndex(pd.to_datetime(table.iloc[:, 0], dayfirst=True)).tz_localize(ZONE, ambiguous="infer")
    expected = bills(pd.Series(table.iloc[:, 1].to_numpy() / 1000, times), tmp_path / "m.csv", 0)
    (tmp_path / "h.toml").write_text(f"[prices]\nfile = '{file}'\ncolumn = 'Deutschland/Luxemburg'{TERMS}{BATTERY}")
    assert paces("backtest", "m.csv", "--home", "h.toml", "--out", "d.csv").code == 0
    days = played(tmp_path / "d.csv")
    assert (len(days), days.asap.to_dict()) == (366, pytest.approx(expected.to_dict(), abs=1e-9))
    assert days.hindsight.sum() < days.dp.sum() < days.timer.sum() < days.asap.sum()
