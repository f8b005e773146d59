"""Fees, tax, market export and periods by date, against sums worked out by hand; and windows open at the start."""

import datetime as dt
import pickle
import warnings

import numpy as np
import pytest
from homes import CASES

import paces_env
import planners
from paces_env import Home, InputError, load_home
from paces_env.home.clock import OpenWindow
from paces_env.home_file.loading import build_home
from paces_env.home_file.price_days import price_days
from paces_env.home_file.shipped import PRESETS, preset_names

NIGHT_FEE = {"window": ["00:00", "06:00"], "added_per_kwh": -0.04}
FEES = {"added_per_kwh": 0.1, "tax_share": 0.2, "periods": [NIGHT_FEE]}
EXPORT = {"export_per_kwh": 0.01, "export_share": 0.05, "export_market_share": 0.9}
ADDED = np.array([0.06] * 6 + [0.1] * 18)
GRID = {"max_export_w": 5000}
SUNNY = {"grid": GRID, "solar": {"profile_w": [1000] * 24}}
MARKET = np.random.default_rng(0).uniform(0, 0.3, (10, 24)).round(3)


@pytest.fixture
def file(tmp_path):
    first = dt.datetime(2024, 6, 3)
    rows = [f"{first + dt.timedelta(hours=hour)},{price}\n" for hour, price in enumerate(MARKET.ravel())]
    (tmp_path / "p.csv").write_text("start,price (EUR/kWh)\n" + "".join(rows))
    return str(tmp_path / "p.csv")


def levels(home):
    return home.price_chain.levels if home.price_chain else np.array(home.prices_per_kwh)[:, None]


@pytest.mark.parametrize("form", ["one", "list", "file", "fitted", "levels"])
def test_every_form_takes_fees_tax_and_market_export(form, file):
    prices = {
        "one": {"per_kwh": 0.2},
        "list": {"per_kwh": MARKET[0].tolist()},
        "file": {"file": file, "date": "2024-06-04"},
        "fitted": {"fitted": "aemo-nsw"},
        "levels": {"levels_per_kwh": [[-0.1, 0.4]] * 24, "histograms": [[0.5, 0.5]] * 24},
    }[form]
    bare, home = (build_home({"prices": prices | terms, "grid": GRID}) for terms in ({}, FEES | EXPORT))
    market, paid = levels(bare), levels(home)
    used = bare.price_chain.possible if bare.price_chain else slice(None)
    assert paid[used] == pytest.approx(((market + ADDED[:, None]) * 1.2)[used])
    earned = home.rules.export_per_kwh[:, None] + home.export_share * paid
    assert earned[used] == pytest.approx((0.01 + 0.05 * paid + 0.9 * market)[used])
    assert Home.from_dict(home.to_dict()) == home == pickle.loads(pickle.dumps(home))


def test_export_stops_only_below_a_market_price_of_zero():
    for tax_share in np.linspace(0, 0.3, 31).tolist():
        terms = {"added_per_kwh": 0.1537, "tax_share": tax_share, "export_market_share": 1}
        home = build_home({"prices": {"per_kwh": [0.0, -0.00001], **terms}, "grid": GRID})
        assert home.export_limit_wh(np.arange(2), np.array(home.prices_per_kwh)).tolist() == [5000, 0]


def test_weekdays_and_months_go_by_each_minutes_own_date():
    periods = [
        {"window": ["22:00", "07:00"], "weekdays": ["mon", "tue", "wed", "thu", "Fri"], "per_kwh": 0.2},
        {"weekdays": ["sat", "sun"], "per_kwh": 0.1},
        {"months": [6], "added_per_kwh": 1},
    ]

    def prices(date):
        return build_home(
            {"start": "12:00", "prices": {"per_kwh": 0.3, "periods": periods, "date": date}}
        ).prices_per_kwh

    assert prices("2024-05-31") == pytest.approx([0.3] * 10 + [0.2] * 2 + [1.1] * 12)  # a Friday
    assert prices("2024-06-30") == pytest.approx([1.1] * 12 + [0.2] * 7 + [0.3] * 5)  # a Sunday


@pytest.mark.parametrize(("date", "cheap"), [("2024-03-30", 5), ("2024-10-26", 7), ("2024-10-19", 6)])
def test_a_period_follows_the_clock_when_it_changes(date, cheap):
    periods = [{"window": ["00:00", "06:00"], "weekdays": ["sun"], "per_kwh": 0.1}]
    prices = {"per_kwh": 0.3, "periods": periods, "date": date, "timezone": "Europe/Berlin"}
    assert build_home({"start": "12:00", "prices": prices}).prices_per_kwh == (0.3,) * 12 + (0.1,) * cheap + (0.3,) * 6


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"periods": [{"weekdays": ["sat"], "per_kwh": 0.1}]}, r"prices.date: is missing, and periods\[0\]"),
        ({"timezone": "Europe/Berlin"}, "prices.date: is missing"),
        ({"timezone": "Berlin", "date": "2024-01-01"}, "prices.timezone: .*Europe/Berlin"),
        ({"periods": [{"weekdays": [6], "per_kwh": 0.1}]}, r"periods\[0\].weekdays: there is no 6"),
        ({"periods": [{"months": [0], "per_kwh": 0.1}]}, r"periods\[0\].months: there is no 0"),
        ({"periods": [{"months": [], "per_kwh": 0.1}]}, "is empty"),
        ({"periods": [{"per_kwh": 0.1}]}, "window: is missing"),
        ({"periods": [{"months": [1], "per_kwh": 0.1}, {"weekdays": ["sat"], "per_kwh": 0.2}]}, "overlaps"),
        ({"tax_share": 19}, "Write 19% as 0.19"),
    ],
)
def test_wrong_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        build_home({"prices": {"per_kwh": 0.3} | terms})


def test_an_env_pays_the_homes_fees_on_each_drawn_day_and_exports_at_its_market_price(file):
    home = build_home({"prices": {"per_kwh": 0.2, **FEES, "export_market_share": 0.9}, **SUNNY})
    env = paces_env.SmartHomeEnv(home, prices=file, split="test")
    env.reset(options={"price_day": 1})
    infos = [env.step([0])[4] for _ in range(24)]
    assert [info["price_per_kwh"] for info in infos] == pytest.approx((MARKET[9] + ADDED) * 1.2)
    assert [info["bill"] for info in infos] == pytest.approx(-0.9 * MARKET[9])
    bare = price_days(build_home({"prices": {"per_kwh": 0.2}}), "model", "test")
    assert price_days(home, "model", "test") == pytest.approx((bare + ADDED) * 1.2)


def test_an_envs_mapping_takes_fees_but_no_other_rule_for_export(file):
    home = build_home({"prices": {"per_kwh": 0.2}, **SUNNY})
    friday = {"weekdays": ["fri"], "added_per_kwh": 1}
    paid = price_days(home, {"file": file, **FEES, "periods": [NIGHT_FEE, friday]}, "test")
    assert paid == pytest.approx((MARKET[[4, 9]] + ADDED + [[1], [0]]) * 1.2)
    on_market = build_home({"prices": {"per_kwh": 0.2, "export_market_share": 1}, **SUNNY})
    for own, terms in ((home, {"export_market_share": 1}), (on_market, FEES)):
        with pytest.raises(InputError, match="an env has one rule"):
            price_days(own, {"file": file, **terms}, "test")


def test_an_open_window_warns_and_shows_both_readings(tmp_path):
    path = CASES / "tariffs/open-window.toml"
    with pytest.warns(OpenWindow, match="'car' is already open") as caught:
        assert planners.make("dp", load_home(path)).objective == pytest.approx(2.88)
    shown = [part[: part.index("]") + 1] for part in str(caught[0].message).split("write window = ")[1:]]
    for window, cost in zip(shown, (0.72, 2.88), strict=True):
        (tmp_path / "h.toml").write_text(path.read_text().replace('["18:00", "07:00"]', window))
        with warnings.catch_warnings(action="error", category=OpenWindow):
            assert planners.make("dp", tmp_path / "h.toml").objective == pytest.approx(cost)


def test_an_open_window_that_does_not_come_again_says_so():
    car = {"name": "car", "profile_w": [1000], "window": ["18:00", "07:00"]}
    with pytest.raises(InputError, match=r'already open.*\["22:00", "07:00"\]\.$'):
        build_home({"start": "22:00", "slots": 8, "prices": {"per_kwh": 0.1}, "appliances": [car]})


def test_no_preset_has_an_open_window():
    with warnings.catch_warnings(action="error", category=OpenWindow):
        assert all(load_home(PRESETS / f"{name}.toml") for name in preset_names())
