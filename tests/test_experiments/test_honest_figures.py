"""Figures that an owner could be misled by: free charge, trade with oneself, averaged readings and ties."""

import csv
import datetime as dt
from pathlib import Path

import numpy as np
import pytest

import planners
from experiments.compare import words
from experiments.reports import cautions
from experiments.reports.charge import balanced_leftover_per_kwh, sound_leftover_per_kwh
from paces_env import load_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate
from tests.homes import whole_home

TARIFFS = Path(__file__).parents[1] / "cases" / "tariffs"
FREE_CHARGE, DUMP = TARIFFS / "free-charge.toml", TARIFFS / "dump.toml"


def prose(text):
    return " ".join(text.split())


def write_series(path, header, minutes, values):
    times = (dt.datetime(2024, 6, 3) + dt.timedelta(minutes=minutes * n) for n in range(len(values)))
    path.write_text("\n".join([f"time,{header}", *(f"{t},{v}" for t, v in zip(times, values, strict=True))]))


def sweep(paces, tmp_path, text, sizes):
    (tmp_path / "h.toml").write_text(text)
    flags = "--planners", "dp,asap", "--days", 2, "--workers", 1, "--json"
    return paces("sweep", "--homes", "h.toml", "--batteries", sizes, *flags)


@pytest.mark.parametrize("leftover", [0, 0.9])
def test_with_one_price_no_size_of_battery_saves_anything(paces, tmp_path, leftover):
    ran = sweep(paces, tmp_path, f"{FREE_CHARGE.read_text()}\nleftover_per_kwh = {leftover}", "0,5000,20000")
    saved = csv.DictReader((tmp_path / "results/sweep/results.csv").read_text().splitlines())
    for row in [*ran.json["results"], *saved]:
        assert [float(row[key]) for key in ("objective", "net_bill", "bill", "optimum")] == pytest.approx([7.2] * 4)
    assert "All 3 settings tie" in ran.err
    assert "All 3 settings tie" in (tmp_path / "results/sweep/report.html").read_text()


def test_a_size_saves_what_it_can_shift_every_day(paces, tmp_path):
    cheap = 'per_kwh = 0.30\nperiods = [{ window = ["00:00", "06:00"], per_kwh = 0.1 }]'
    text = FREE_CHARGE.read_text().replace("per_kwh = 0.30", cheap).replace("initial_wh = 5000", "initial_wh = 0")
    rows = sweep(paces, tmp_path, f"{text}\nleftover_per_kwh = 'mean'", "5000,30000").json["results"]
    # The expensive hours use 18 kWh, so the rest of the larger battery is idle.
    assert [row["objective"] for row in rows if row["planner"] == "dp"] == pytest.approx([6 - 1, 6 - 3.6])


@pytest.mark.parametrize("seed", range(15))
def test_no_other_leftover_price_gives_the_battery_less(seed):
    home = whole_home(seed)
    price = balanced_leftover_per_kwh([home])
    costs = [planners.make("dp", home.replace(leftover_per_kwh=p)).objective for p in (price, *np.linspace(-2, 2, 41))]
    assert costs[0] >= max(costs) - 1e-7


def test_solve_and_compare_say_that_opening_charge_is_spent(paces):
    figures = paces("solve", FREE_CHARGE, "--json").json
    assert (figures["saving"], figures["charge_used_wh"]) == pytest.approx((1.5, 5000))
    (warning,) = figures["warnings"]
    assert all(part in warning for part in ("5,000 Wh", "1.5000 per day", "leftover_per_kwh = 0.3 "))
    assert "dp spends about 5,000 Wh" in prose(paces("compare", FREE_CHARGE, "--planners", "dp", "--days", 2).out)


def test_solve_says_that_hoarded_charge_is_no_saving(paces, tmp_path):
    (tmp_path / "h.toml").write_text(f"{FREE_CHARGE.read_text()}\nleftover_per_kwh = 0.9")
    (warning,) = paces("solve", "h.toml", "--json").json["warnings"]
    assert "5,000 Wh more in the battery" in warning


def test_selling_the_battery_off_is_warned_of_and_the_advice_ends_it(paces, tmp_path):
    for command in (("solve", DUMP), ("compare", DUMP, "--planners", "dp", "--days", 2)):
        shown = prose(paces(*command).out)
        assert "sells about 7,500 Wh" in shown
        assert "leftover_per_kwh = 0.285" in shown
    (tmp_path / "h.toml").write_text(f"{DUMP.read_text()}\nleftover_per_kwh = 0.285")
    figures = paces("solve", "h.toml", "--json").json
    assert figures["warnings"] == []
    assert figures["schedule"][-1]["charge_wh"] > 7500


def test_export_that_pays_more_than_import_costs_is_warned_of(paces, tmp_path):
    (tmp_path / "h.toml").write_text(DUMP.read_text().replace("export_per_kwh = 0.12", "export_per_kwh = 0.35"))
    assert "in 4 of the 6 slots" in prose(paces("solve", "h.toml").out)
    assert cautions.trading(load_home("h.toml").replace(max_export_w=0)) == []
    assert [cautions.trading(load_home(name)) for name in ("eco", "solar", "car", "spot", "week")] == [[]] * 5


def test_init_with_wholesale_prices_writes_a_home_that_gains_nothing_from_itself(paces, tmp_path):
    write_series(tmp_path / "p.csv", "price (EUR/MWh)", 60, [20] * 10 + [-5] * 2 + [20] * 12)
    assert "added_per_kwh" in paces("init", "--usage", "ausgrid-74", "--prices", "p.csv").out
    home = load_home("home.toml")
    assert cautions.trading(home) == []
    assert home.leftover_per_kwh == sound_leftover_per_kwh(home) == 0.019
    trace = simulate(planners.make("dp", home), home, sample_days(home, 20)).outcome
    assert (trace.meter_wh[trace.battery_wh < 0] > -1e-6).all()
    text = (tmp_path / "home.toml").read_text()
    (tmp_path / "h.toml").write_text(
        text.replace("added_per_kwh = 0", "added_per_kwh = 0.1").replace("tax_share = 0", "tax_share = 0.25")
    )
    home = load_home("h.toml")
    assert home.prices_per_kwh[0] == pytest.approx(0.15)
    assert home.rules.export_per_kwh[0] + home.export_share * 0.15 == pytest.approx(0.02)


@pytest.mark.parametrize(("header", "flags"), [("energy (Wh)", ()), ("price (EUR/MWh)", ("--prices",))])
def test_fit_says_when_it_averages(paces, tmp_path, header, flags):
    values = np.random.default_rng(0).integers(20, 200, 96 * 21)
    write_series(tmp_path / "quarters.csv", header, 15, values)
    write_series(tmp_path / "hours.csv", header, 60, values[: 24 * 21])
    ran = paces("fit", "quarters.csv", *flags, "--json")
    assert "--slot-minutes 15" in prose(ran.err)
    assert "every 15 minutes" in ran.json["notes"][-1]
    for arguments in (("quarters.csv", "--slot-minutes", 15), ("hours.csv",)):
        assert "averaged" not in " ".join(paces("fit", *arguments, *flags, "--json").json["notes"])


def test_a_verdict_names_no_winner_on_a_tie(paces):
    flags = "--planners", "dp,asap", "--days", 2, "--workers", 1, "--json"
    ran = paces("compare", TARIFFS.parent / "no-battery.toml", *flags)
    dp, asap = ran.json["planners"].values()
    assert "The planner dp achieves that cost" in prose(ran.err)
    clone = dp | {"planner": "twin"}
    assert "dp and twin tie" in words.verdict([dp, clone, asap])
    unknown = [row | {"optimum": None} for row in (dp, clone, asap)]
    assert words.verdict(unknown).startswith("The planners dp and twin tie for the lowest cost")
    assert words.verdict(unknown[1:]).startswith("The planner twin has the lowest cost")
    noisy = unknown[2] | {"exact": False, "objective_low": dp["objective"] - 1, "objective_high": dp["objective"] + 1}
    assert words.verdict([unknown[0], noisy]).startswith("The planners dp and asap tie")


def test_solve_speaks_only_of_what_the_home_has(paces):
    shown = paces("solve", "eco", "--planner", "rule").out
    assert [word for word in ("wear", "overload", "export") if word in shown] == []
    shown = paces("solve", "car", "--planner", "rule").out
    assert "washer: may run at any time" in shown
    assert "12:00 to 12:00" not in shown


def test_solve_shows_the_timer_beside_dp(paces):
    ran, timer = paces("solve", "paper", "--json"), planners.make("timer", "paper")
    lead = planners.evaluate(timer, "paper").gap_money
    assert ran.json["timer"]["dp_lead"] == pytest.approx(lead)
    assert lead > 0
    assert prose(" ".join(timer.timetable())) in prose(ran.err)
    assert "per day more than dp" in prose(ran.err)
    assert "does just as well" in prose(paces("solve", FREE_CHARGE).out)
    assert paces("solve", "paper", "--planner", "timer", "--json").json["timetable"] == timer.timetable()


def test_compare_gives_the_lead_over_the_timer_however_small(paces):
    flags = "--planners", "dp,rule,timer", "--days", 2, "--workers", 1, "--json"
    dp, rule, timer = paces("compare", "tiny", *flags).json["planners"].values()
    close = timer | {"objective": dp["objective"] + 3e-8, "gap_money": 3e-8}
    assert "timer costs 0.000003 cents per day more" in words.verdict([dp, rule | {"steps": 9}, close])


def test_a_value_of_stored_energy_that_penalties_set_is_reported(paces):
    flags = "--homes", "tiny", "--batteries", 400, "--planners", "dp", "--workers", 1
    assert "far from the prices" in " ".join(paces("sweep", *flags, "--bands", 100).out.split())
    assert "Warning" not in paces("sweep", *flags, "--bands", 2000, "--out", "wide").out
