"""A DataFrame or Series in place of a file."""

import datetime as dt
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from paces_env import InputError, load_home, read_prices, read_usage
from paces_env.home_file.price_days import price_days
from paces_env.simulation.days import real_days

VALUES = np.random.default_rng(0).integers(100, 400, 240) + 0.125
HOURS = pd.date_range("2024-06-13", periods=240, freq="h")
SERIES = pd.Series(VALUES, HOURS, name="x")
SAME = {
    "series": (SERIES, {}),
    "no name": (SERIES.rename(None), {}),
    "frame": (SERIES.to_frame(), {}),
    "times in a column": (SERIES.reset_index(), {}),
    "shuffled": (SERIES.reset_index().sample(frac=1, random_state=0), {}),
    "times as text": (SERIES.set_axis(HOURS.strftime("%d.%m.%Y %H:%M")), {}),
    "periods": (SERIES.to_period("h"), {}),
    "nullable": (SERIES.astype("Float32"), {}),
    "with a zone": (SERIES.tz_localize("America/Chicago"), {}),
    "with dateutil's zone": (SERIES.tz_localize("dateutil/Europe/Berlin"), {}),
    "with an offset": (SERIES.tz_localize(dt.timezone(dt.timedelta(hours=2))), {}),
    "in utc": (SERIES.tz_localize("Asia/Kolkata").tz_convert("UTC"), {"timezone": "Asia/Kolkata"}),
    "in another zone": (SERIES.tz_localize("Europe/Berlin").tz_convert("Asia/Tokyo"), {"timezone": "Europe/Berlin"}),
    "two levels of rows": (pd.concat({"east": 2 * SERIES, "west": SERIES}), {"column": "west"}),
    "two levels of columns": (pd.DataFrame({("a", "x"): 2 * SERIES, ("b", "x"): SERIES}), {"column": "b x"}),
    "numbered hours": (pd.DataFrame({"day": HOURS.date, "n": HOURS.hour + 1, "x": VALUES}), {"time": "n"}),
    "options that are no text": (
        pd.DataFrame({"day": HOURS.date, "n": HOURS.hour, 7: VALUES, 8: 2 * VALUES}),
        {"time": ["day", "n"], "column": 7, "timezone": ZoneInfo("Europe/Berlin")},
    ),
    "a day in each row": (pd.DataFrame(VALUES.reshape(-1, 24), HOURS[::24]), {}),
}


@pytest.mark.parametrize("name", SAME)
def test_every_shape_gives_the_same_days(name):
    frame, options = SAME[name]
    before, days = frame.copy(), read_usage(frame, unit="W", **options)
    np.testing.assert_allclose(days.usage_w.ravel(), VALUES)
    prices = read_prices(frame, unit="EUR/MWh", **options)
    np.testing.assert_allclose(prices.horizon(dt.date(2024, 6, 13), slots=240)[0], VALUES / 1000)
    assert days.dates == prices.dates and frame.equals(before)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "CET"])
def test_a_frames_own_zone_gives_a_day_its_25_hours(zone):
    series = pd.Series(VALUES[:25], pd.date_range("2024-10-27", periods=25, freq="h", tz=zone))
    np.testing.assert_allclose(read_prices(series, unit="ct/kWh").horizon(dt.date(2024, 10, 27))[0], VALUES[:25] / 100)


def test_a_missing_value_costs_its_day():
    days = read_usage(SERIES.mask(HOURS[30] == HOURS), unit="Wh")
    np.testing.assert_allclose(days.usage_w, np.delete(VALUES.reshape(-1, 24), 1, axis=0))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (SERIES, "unit="),
        (pd.Series(VALUES), "index of times"),
        (SERIES[:0], "no row"),
        (pd.DataFrame(), "no row"),
        (VALUES, "Give a path"),
    ],
    ids=["no unit", "no times", "no rows", "nothing", "an array"],
)
def test_nothing_is_guessed(frame, cause):
    for read in (read_usage, read_prices):
        with pytest.raises(InputError, match=cause):
            read(frame)


def test_the_envs_take_frames():
    usage, prices = SERIES.rename("Wh"), SERIES.rename("EUR/MWh")
    for given in (prices, prices.reset_index(), read_prices(prices), {"file": SERIES, "unit": "EUR/MWh"}):
        np.testing.assert_allclose(price_days(load_home("eco"), given, "test"), VALUES.reshape(-1, 24)[4::5] / 1000)
    for env in (
        gym.make("PACES-v0", replay=usage, prices=prices),
        gym.make_vec("PACES-v0", 2, replay=usage, prices=prices),
    ):
        env.reset(options={"day": 1, "price_day": 2})
        info = env.step(env.action_space.sample())[-1]
        assert np.allclose([info["usage_wh"] - VALUES[24], info["price_per_kwh"] - VALUES[48] / 1000], 0)


def test_an_env_warns_of_odd_values():
    with pytest.warns(UserWarning, match="likely in kW"):
        real_days(load_home("eco"), (SERIES / 1000).rename("W"))
    with pytest.warns(UserWarning, match="per MWh"):
        price_days(load_home("eco"), SERIES.rename("EUR/kWh"), "train")


def test_a_frame_with_a_row_for_each_day_is_still_an_array():
    home, days = load_home("eco"), VALUES.reshape(-1, 24)
    for frame in (pd.DataFrame(days), pd.DataFrame(days, HOURS[::24])):
        np.testing.assert_array_equal(price_days(home, frame, "test"), days)
        np.testing.assert_array_equal(real_days(home, frame).fields["usage_wh"], days)
    for day in (SERIES[:24], (SERIES[:24] / 1000).rename("kWh")):
        np.testing.assert_allclose(real_days(home, day).fields["usage_wh"], days[:1])
