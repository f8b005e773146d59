"""`timer`: against every possible setting on tiny homes, known answers, and a plain table on the suite's homes."""

import copy
import itertools

import numpy as np
import pytest
from homes import LIMITS, case, random_tables, whole_data, whole_home, with_tables

import planners
from paces_env import Device, InputError, load_home
from paces_env.home_file.loading import build_home
from planners.baselines import timer_tuning
from planners.baselines.device_rules import usual_rule
from planners.baselines.timer_devices import DeviceMenu, coarser
from planners.baselines.timer_model import Model
from planners.baselines.timer_settings import Menu, Settings
from planners.exact.problem import TooLarge
from planners.registry import takes
from planners.scoring.evaluation import expectation

pytestmark = pytest.mark.filterwarnings("ignore::paces_env.home.charge_grid.CoarseGrid")
BATTERY = {"capacity_wh": 2000, "step_wh": 100, "max_charge_w": 1000, "max_discharge_w": 1000}


def cost(policy, home):
    return expectation(policy, home)[0]


def all_runs(home):
    """Every way to run the appliances, from their windows and order alone."""
    each = [
        [
            slots
            for slots in itertools.combinations(range(a.first_slot, a.end_slot), a.slots)
            if a.pausable or slots[-1] - slots[0] < a.slots
        ]
        for a in home.appliances
    ]
    for runs in itertools.product(*each):
        named = {a.name: slots for a, slots in zip(home.appliances, runs, strict=True)}
        if all(a.after is None or named[a.after][-1] < named[a.name][0] for a in home.appliances):
            yield np.array([[sum(slot <= t for slot in slots) for slots in runs] for t in range(home.slots)])


def every_setting(timer):
    home, distinct = timer.home, np.unique(timer.menu.rows, axis=0, return_index=True)[1]
    for planned, battery in itertools.product(all_runs(home), itertools.product(distinct, repeat=home.slots)):
        yield Settings(np.array(battery), planned, timer.settings.devices)


def set_to(timer, settings):
    other = copy.copy(timer)
    other._enter(timer.home, settings)
    return other


def night_and_day(**changes):
    """Two cheap hours, then four expensive ones, in which the home needs just what the battery holds."""
    data = {
        "prices": {"per_kwh": [0.1, 0.1, 0.4, 0.4, 0.4, 0.4]},
        "battery": BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1, "leftover_per_kwh": 0},
        "usage": {"base_w": 500},
    }
    return build_home(data | changes)


def random_home(kind, seed):
    if kind == "tables":
        data = whole_data(seed, banded=False)
        return with_tables(data, random_tables(seed, data))
    return whole_home(seed) if kind == "plain" else case(f"devices/home-{seed:02}")


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, i) for kind, n in (("plain", 25), ("tables", 14), ("files", 14)) for i in range(n)]
)
def test_the_search_prices_any_settings_as_the_evaluator_does(kind, seed):
    home, rng = random_home(kind, seed), np.random.default_rng(seed)
    timer, runs = planners.make("timer", home), list(all_runs(home))
    battery, planned = rng.integers(len(timer.menu.rows), size=home.slots), runs[rng.integers(len(runs))]
    counts = [menu.tables.shape[1] for menu in timer.device_menus]
    settings = Settings(battery, planned, (rng.random((home.slots, len(counts))) * counts).astype(int))
    priced = Model(home, timer.device_menus).evaluate(settings).objective
    assert priced == pytest.approx(cost(set_to(timer, settings), home), abs=1e-12)
    for device, menu in zip(home.devices, timer.device_menus, strict=True):
        assert np.array_equal(menu.rule(menu.usual), usual_rule(device, home))
    assert timer.objective == pytest.approx(cost(timer, home), abs=1e-12)
    assert timer.objective >= planners.make("dp", home).objective - 1e-12
    assert any(np.array_equal(timer.settings.planned, each) for each in runs)
    assert home.privacy or timer.objective <= cost(planners.make("rule", home), home) + 1e-12


def tiny_homes(slots, count):
    """Tiny homes whose battery can move, with few enough timer settings to try them all."""
    homes = (whole_home(seed, most_slots=slots) for seed in itertools.count())
    homes = (home for home in homes if home.slots == slots and home.rules.max_up and home.rules.max_down)
    few = (h for h in homes if len(np.unique(Menu.of(h).rows, axis=0)) ** slots * len(list(all_runs(h))) < 5000)
    return itertools.islice(few, count)


@pytest.mark.parametrize(("slots", "count"), [(2, 8), pytest.param(3, 4, marks=pytest.mark.slow)])
def test_no_settings_beat_it_on_tiny_homes(slots, count):
    for home in tiny_homes(slots, count):
        timer, model = planners.make("timer", home), Model(home)
        least = min(model.evaluate(settings).objective for settings in every_setting(timer))
        assert timer.objective == pytest.approx(least, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "plain_table"), [("solar", 0.82), ("car", 0.78), ("week", 0.53), ("spot", 0.34)])
def test_it_scores_above_a_plain_table_of_setpoints(name, plain_table):
    home = load_home(name)
    rule, timer = (cost(planners.make(planner, home), home) for planner in ("rule", "timer"))
    assert plain_table <= (rule - timer) / (rule - planners.make("dp", home).objective) < 1


@pytest.mark.parametrize("days", [1, 3, 100])
def test_the_timetable_of_a_known_answer(days):
    washer = {"name": "washer", "profile_w": [300, 300]}
    home = night_and_day(days=days, appliances=[washer])
    timer = planners.make("timer", home)
    assert cost(timer, home) == pytest.approx(0.1 * (3 + 0.6))
    assert timer.timetable() == [
        "00:00-02:00  battery: charge from the grid to 100%, and do not discharge",
        "02:00-06:00  battery: self-use: store spare solar, and cover the load",
        "00:00-02:00  run washer",
    ]


def test_a_run_that_pauses_is_listed_in_parts_and_a_missing_battery_not_at_all():
    appliances = [
        {"name": "pump", "profile_w": [100, 100], "pausable": True},
        {"name": "fan", "profile_w": [100], "after": "pump"},
    ]
    home = build_home({"prices": {"per_kwh": [0.1, 0.5, 0.1, 0.5, 0.2]}, "appliances": appliances})
    lines = planners.make("timer", home).timetable()
    assert lines == ["00:00-01:00, 02:00-03:00  run pump", "04:00-05:00  run fan"]


def test_new_prices_keep_the_settings_and_training_days_tune_them():
    home = night_and_day()
    timer, other = planners.make("timer", home), home.on_day([0.4, 0.4, 0.1, 0.1, 0.4, 0.4])
    again = timer.replan(other)
    assert (again.timetable(), again.objective) == (timer.timetable(), None)
    assert cost(again, other) == pytest.approx(0.4 * 3)
    trained = planners.make("timer", home, prices=[[0.7, 0.7, 0.1, 0.1, 0.1, 0.1], [0.1, 0.1, 0.1, 0.1, 0.7, 0.7]])
    assert cost(trained, other) == pytest.approx(0.4 * 1 + 0.1 * 2)
    with pytest.raises(InputError, match="prices"):
        planners.make("timer", home, prices=[[0.1]])


def test_one_seed_gives_one_timetable_and_a_comparison_needs_no_more():
    first, second = (planners.make("timer", "tiny", seed=3) for _ in range(2))
    assert all(map(np.array_equal, first.settings, second.settings))
    assert [takes("timer", "seed"), takes("timer", "prices"), takes("random", "seed")] == [False, True, True]


@pytest.mark.slow
def test_a_home_too_large_for_dp():
    prices = np.random.default_rng(0).uniform(0.1, 0.4, 24).round(2)
    appliances = [{"name": f"a{i}", "profile_w": [100 * i, 200]} for i in range(1, 21)]
    home = build_home({"prices": {"per_kwh": prices.tolist()}, "battery": BATTERY, "appliances": appliances})
    with pytest.raises(TooLarge):
        planners.make("dp", home)
    result = planners.evaluate(planners.make("timer", home), home, days=1)
    assert result.exact
    assert result.objective < cost(planners.make("rule", home), home)


@pytest.mark.slow
def test_a_very_fine_battery_is_tuned_on_a_coarser_one():
    home = load_home("solar").replace(step_wh=0.5)
    assert timer_tuning.stand_in(home)[0].battery.levels < home.battery.levels / 2
    timer, usual = planners.make("timer", home), planners.make("timer", "solar")
    assert timer.objective is None
    assert cost(set_to(usual, timer.settings), usual.home) == pytest.approx(usual.objective, abs=1e-3)


@pytest.mark.parametrize("name", LIMITS)
def test_it_keeps_to_the_limits_of_the_battery(name):
    timer = planners.make("timer", home := case(f"limits/{name}"))
    assert timer.objective == pytest.approx(cost(timer, home), abs=1e-12)
    assert timer.objective >= LIMITS[name]["dp"] - 1e-9


def test_a_battery_that_may_not_charge_from_the_grid_is_not_told_to():
    home = night_and_day().replace(from_grid=False, initial_wh=2000, reserve_wh=500)
    timer = planners.make("timer", home)
    assert timer.objective == pytest.approx(0.1 * 1 + 0.4 * 0.5)
    assert not [words for words in timer.menu.words if "from the grid" in words]


ROOM = {"name": "room", "electric_w": [0, 1000, 2000], "capacity_wh_per_c": 1000, "loss_w_per_c": 0, "around_c": 0}
ROOM |= {"gains_w": -1000, "range_c": [16, 24], "step_c": 1, "initial_c": 20, "min_c": 20, "discomfort_per_c_hour": 9}
CAR = {"electric_w": [0, 2000], "step_wh": 2000, "needs_wh": [4000], "need_chances": [1]}
CAR |= {"plug_in": [1, 0, 0, 0], "unplug": [0, 0, 0, 0]}


@pytest.mark.parametrize("days", [1, 3, 100])
def test_it_heats_ahead_and_charges_the_car_while_power_is_cheap(days):
    """The room loses 1 °C an hour, which takes 1 kWh."""
    home = build_home({"prices": {"per_kwh": [0.1, 0.1, 0.4, 0.4]}, "heaters": [ROOM], "car": CAR, "days": days})
    assert cost(planners.make("timer", home), home) == pytest.approx(0.1 * (4 + 4))
    home = home.on_day([0.4, 0.1, 0.4, 0.2]).replace(devices=home.devices[1:])
    assert planners.make("timer", home).timetable() == [
        "00:00-01:00  car: do not charge",
        "01:00-02:00  car: charge at 2,000 W",
        "02:00-03:00  car: do not charge",
        "03:00-04:00  car: charge at 2,000 W",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({}, "heat to 20 °C"), ({"cop": -1, "gains_w": 1000, "min_c": None, "max_c": 20}, "cool to 20 °C")],
)
def test_a_thermostat_reads_in_degrees(changes, words):
    heater = {key: value for key, value in (ROOM | changes).items() if value is not None}
    home = build_home({"prices": {"per_kwh": [0.4, 0.3, 0.2]}, "heaters": [heater]})
    assert planners.make("timer", home).timetable() == [f"00:00-03:00  room: {words}"]


@pytest.mark.parametrize("seed", range(6))
def test_no_settings_of_a_device_beat_it(seed):
    data = {"prices": {"per_kwh": [0.1, 0.5, 0.3]}, "usage": {"levels_w": [[20]] * 3}}
    table = random_tables(seed, data)[0]
    home = build_home(data | {"usage": {"base_w": 20}}).replace(devices=[Device(**table)])
    timer = planners.make("timer", home)
    least = min(cost(set_to(timer, settings), home) for settings in every_setting_of_devices(timer))
    assert timer.objective == pytest.approx(least, abs=1e-5)


def every_setting_of_devices(timer):
    for rows in itertools.product(range(timer.device_menus[0].tables.shape[1]), repeat=timer.home.slots):
        yield timer.settings._replace(devices=np.array(rows)[:, None])


def test_devices_with_too_many_states_are_tuned_in_turn_beside_each_others_load(monkeypatch):
    """The import limit lets the car charge only once the room is warm."""
    data = {"prices": {"per_kwh": [0.1, 0.1, 0.2, 0.2]}, "grid": {"max_import_w": 2000, "overload_per_kwh": 5}}
    home = build_home(data | {"heaters": [ROOM], "car": CAR})
    monkeypatch.setattr(timer_tuning, "_ENOUGH_STATES", 50)
    timer = planners.make("timer", home)
    assert timer.objective is None
    assert cost(timer, home) < cost(planners.make("rule", home), home)


def test_a_coarser_heater_has_the_same_settings():
    home = build_home({"prices": {"per_kwh": [0.1, 0.4]}, "heaters": [ROOM | {"step_c": 0.05, "initial_c": 20.05}]})
    heater, menu = coarser(home.devices[0], fine := DeviceMenu.of(home.devices[0], home))
    assert len(heater.initial) < 50
    assert heater.temperatures_c @ heater.initial == pytest.approx(20.05)
    row = fine.words[0].tolist().index("heat at 2,000 W while under 20 °C")
    assert (menu.tables[0, row] == 2).tolist() == (heater.temperatures_c < 20).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("commute", 0.06), ("water", 0.06), ("heat", 0.03)])
def test_it_is_near_the_optimum_on_houses_with_devices(name, most):
    timer = planners.make("timer", home := case(f"devices/house-{name}"))
    assert timer.objective == pytest.approx(planners.evaluate(timer, home).objective)
    assert 0 < timer.objective / planners.make("dp", home).objective - 1 < most
