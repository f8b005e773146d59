"""Homes with devices in pictures, tables, `solve` and `compare`."""

import csv
import json
import re

import numpy as np
import pytest
from printed import cost_rows

import paces_env
import planners
from experiments.compare.job_list import make_jobs
from experiments.compare.jobs import run_job
from experiments.compare.pages import finish_comparison, finish_sweep
from experiments.reports import devices
from experiments.reports.household import household_figures, print_household
from paces_env.home.equipment import Appliance
from paces_env.simulation.days import sample_days
from paces_env.simulation.render import day_figure, day_pixels
from paces_env.simulation.trace import Trace
from planners.scoring.evaluation import simulate

NAME = "=<b>$x^$"
# Each hour the room loses 1 °C, and 1000 W adds 1 °C. The car comes at 00:00 needing 3 kWh, and leaves at 02:00.
HOME = f"""
slots = 4
slot_minutes = 60
[prices]
per_kwh = [0.1, 0.9, 0.2, 0.6]
[usage]
levels_w = [[100, 300], [100, 300], [100, 300], [100, 300]]
initial = [0.5, 0.5]
transitions = [[[0.5, 0.5], [0.5, 0.5]], [[0.5, 0.5], [0.5, 0.5]], [[0.5, 0.5], [0.5, 0.5]]]
[battery]
capacity_wh = 400
step_wh = 100
initial_wh = 200
reserve_wh = 100
max_charge_w = 200
max_discharge_w = 200
wear_per_kwh = 0.01
[[heaters]]
name = "{NAME}"
electric_w = [0, 1000]
capacity_wh_per_c = 1000
loss_w_per_c = 0
gains_w = -1000
around_c = 0
range_c = [15, 22]
step_c = 1
initial_c = 20
min_c = 20
discomfort_per_c_hour = 0.25
[car]
electric_w = [0, 1000]
step_wh = 1000
needs_wh = [3000]
need_chances = [1]
plug_in = [1, 0, 0, 0]
unplug = [0, 1, 0, 0]
shortfall_per_kwh = 0.5
"""


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home.toml").write_text(HOME)
    return paces_env.load_home(tmp_path / "home.toml")


def giver(name="giver"):
    """It gives 500 Wh back in each slot, and flips its state."""
    return paces_env.Device([1, 0], [[-500, -500]], np.zeros((4, 1, 2)), [[[[0, 1], [1, 0]]]] * 4, name)


def day_of(home, planner="dp"):
    return simulate(planners.make(planner, home), home, sample_days(home, 1))


def test_rows_give_each_device_in_its_own_terms(home):
    rows = json.loads(json.dumps(day_of(home).rows()))
    room, car = zip(*(row["devices"] for row in rows), strict=True)
    assert [each["temperature_c"] for each in room] == [20, 19, 19, 18]
    assert [(each["plugged_in"], each["need_wh"]) for each in car] == [(True, 2000)] * 2 + [(False, 0)] * 2
    assert all(row["devices_wh"] == sum(each["energy_wh"] for each in row["devices"]) for row in rows)


def test_the_table_fits_a_terminal_and_loses_no_device(home):
    many = home.replace(devices=[*home.devices, *(giver(f"{i} {'long ' * 9}") for i in range(6))], days=2)
    text = day_of(many, "asap").text()
    assert max(map(len, text.splitlines())) <= 80 and text.count("day 2") == text.count("time ") > 1
    assert all(f"{i} long" in text for i in range(6)) and text.count("-500") >= 6 * 8
    assert re.search(r"^01:00 .* 0 +19\.0 +0 +2000$", day_of(home).text(), re.M)


def test_the_picture_stacks_loads_and_has_a_panel_for_each_device(home):
    trace = day_of(home.replace(devices=[*home.devices, giver()]), "asap")
    _, loads, room, car, own, _, _ = day_figure(trace, "").axes
    assert np.allclose(sum(bars.datavalues for bars in loads.containers), trace.outcome.net_wh[0])
    assert loads.get_ylim()[0] < -500 and all(bar.get_y() == 0 for bar in loads.containers[-1])
    assert list(room.lines[0].get_ydata()) == [20] * 5 and list(own.lines[0].get_ydata()) == [0, 1, 0, 1, 0]
    assert car.lines[1].get_xydata().tolist() == [[2, 1]]  # It leaves at 02:00, 1 kWh short.
    unplayed = Trace.of(trace.home, trace.device_states[:, 0], [])
    assert day_pixels(unplayed).shape == day_pixels(trace).shape and "giver" in unplayed.text()


@pytest.mark.parametrize("planner", ["dp", "rule", "hindsight"])
def test_solve_prints_sums_that_add_up(home, planner, capsys):
    policy = planners.make(planner, home)
    result = planners.evaluate(policy, home, days=4)
    print_household(policy, home, result, *household_figures(policy, planner, home, result))
    out = capsys.readouterr().out
    rows = cost_rows(out)
    assert len(rows["Total cost"]) == (3 if planner == "dp" else 2)
    assert float(rows["Total cost"][1]) == pytest.approx(result.objective, abs=5.1e-5)
    assert {f"Discomfort ({NAME})", "Shortfall (car)", "Battery wear"} <= set(rows)
    words = " ".join(out.split())
    assert "follows a thermostat" in words and "an hour spent 1 °C outside" in words
    if planner == "dp":
        assert "discomfort 0.00 4.00" in words and "kWh short on leaving 1.00 2.00" in words
        assert "ends at about 18.0 °C, against 20.0 °C with no planning. Making that up would take about 2.0" in words


def test_compare_reports_devices_from_saved_records(home, tmp_path, capsys):
    jobs = make_jobs([home], ["dp", "asap", "hindsight", "iterative"], [0], steps=None, days=4)
    for job in jobs:
        job.save(tmp_path, run_job(job))
    records = [job.saved(tmp_path) for job in jobs]
    finish_comparison(tmp_path, jobs, records, {})
    out, page = capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")
    bill, own, total = map(float, re.search(r"^dp +(\S+) +(\S+) +(\S+)", out, re.M).groups())
    assert own == 4 * 25 + 2 * 50 and bill + own == pytest.approx(total)
    assert "includes 200.00 cents for discomfort and shortfall. The planner asap, which does no planning," in page
    assert "<b>" not in page and "degree-hours of discomfort" in page and "kWh short on leaving" in page
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        dp, asap, _, refused = csv.DictReader(file)
    assert [float(row[f"discomfort_c_hours[{NAME}]"]) for row in (dp, asap)] == [4, 0]
    assert float(dp["shortfall_wh[car]"]) == 2000 and refused["status"] == "unsupported"
    bare = make_jobs([home.replace(name="bare", devices=[])], ["dp"], [0], steps=None, days=4)
    finish_sweep(tmp_path, jobs + bare, [*records, run_job(bare[0])[0]], {})
    assert capsys.readouterr().out.count("+ devices") == 1


def test_a_little_discomfort_does_not_print_as_none():
    assert [devices.amount(value) for value in (0, 0.001, 1.234)] == ["0.00", "<0.01", "1.23"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "ppo-default", "maskable-ppo", "sac", "dqn"])
def test_agents_train_with_devices_and_an_appliance(home, name):
    pytest.importorskip("sb3_contrib")
    home = home.replace(appliances=[Appliance("kettle", (500,), 0, 4)])
    result = planners.evaluate(planners.make(name, home, steps=200, seed=100), home)
    assert result.exact and result.objective >= result.optimum - 1e-9


@pytest.mark.slow
def test_ppo_learns_options_while_it_holds_the_starts(home):
    pytest.importorskip("sb3_contrib")
    home, biases = home.replace(appliances=[Appliance("kettle", (500,), 0, 4)]), []

    def watch(policy, done, total):
        biases.append(policy.model.policy.action_net.bias.tolist())

    planners.make("ppo", home, steps=640, seed=100, watch=watch)
    assert biases[0][1:3] == [0, 0] and np.not_equal(biases[0], biases[1]).tolist() == [False, True, True, True]
