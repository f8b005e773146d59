"""The rest of a day, against the whole day's table."""

import numpy as np
import pytest

import planners
from experiments.homes.rest_of_day import Now, RestOfDay
from paces_env import load_home
from paces_env.home.car import Car
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.home_file.loading import build_home
from paces_env.simulation.days import sample_days
from planners.scoring.evaluation import simulate
from tests.homes import case, random_tables, whole_data, whole_home, with_tables

HOME = """
[prices]
per_kwh = 0.4
periods = [{ window = ["20:00", "24:00"], per_kwh = 0.1 }]
[usage]
base_w = 100
[[appliances]]
name = "washer"
profile_w = [2000, 1000]
window = ["08:00", "21:00"]
[[appliances]]
name = "dryer"
profile_w = [3000]
after = "washer"
[[appliances]]
name = "car"
profile_w = [1000, 1000, 1000]
pausable = true
[[appliances]]
name = "pump"
profile_w = [500]
window = ["06:00", "09:00"]
"""
BASE_FROM_18 = 2 * 0.04 + 4 * 0.01


def table_value(dp, state):
    """What the whole table expects from here on, with charge counted from this state's."""
    home = dp.home
    spent_wh = (home.battery.initial_level - state.level) * home.battery.step_wh
    return dp.solution.best(state)[1] - home.leftover_per_kwh * spent_wh / 1000


def where(home, state, readings):
    t, pairs = state.slot, list(zip(home.appliances, state.progress[0].tolist(), strict=True))
    minute, begun = home.clock_minutes[t], [(a, n) for a, n in pairs if 0 < n < a.slots]
    devices = [(each, int(state.device_states[0, d])) for d, each in enumerate(home.devices)]
    car = next(((each, s) for each, s in devices if isinstance(each, Car)), None)
    return Now(
        minute % 1440,
        state.level[0] * home.battery.step_wh,
        tuple(a.name for a, n in pairs if n == a.slots),
        {a.name: (minute - n * home.slot_minutes) % 1440 for a, n in begun if not a.pausable},
        {a.name: n * home.slot_minutes for a, n in begun if a.pausable},
        readings,
        {each.name: s for each, s in devices},
        {each.name: each.temperatures_c[s] for each, s in devices if isinstance(each, Heater)},
        car[0].need_wh[car[1]] if car and car[1] else None,
        bool(car and not car[1]),
    )


def visited(home, seed):
    days = sample_days(home, 1, seed)
    trace = simulate(planners.make("random", home, seed=seed), home, days)
    return [trace.at(days, t)[0].batch() for t in range(home.slots)]


def check_without_readings(home, seed):
    dp = planners.make("dp", home)
    for state in visited(home, seed):
        t, probabilities = state.slot, home.exogenous.initial[None]
        for earlier in range(t):
            probabilities = home.exogenous.forward(earlier, probabilities)
        numbers = np.flatnonzero(probabilities[0])
        same = state.take(0 * numbers)
        states = home.states_in(t, numbers, same.progress, same.level, same.device_states)
        rest = RestOfDay(home, where(home, state, {}))
        assert planners.make("dp", rest.home).objective == pytest.approx(
            probabilities[0, numbers] @ table_value(dp, states)
        )
        assert Home.from_dict(rest.home.to_dict()).device_arrays.rows.tolist() == rest.home.mdp.devices.rows.tolist()
        assert rest.notes == []


@pytest.mark.parametrize("seed", range(60))
def test_its_optimum_is_the_tables_value_from_that_state(seed):
    check_without_readings(whole_home(seed, most_slots=6), seed)


@pytest.mark.parametrize("seed", range(8))
def test_devices_go_on_from_their_states(seed):
    data = whole_data(seed, banded=False)
    home = with_tables(data, random_tables(seed, data))
    for index, device in enumerate(home.devices):
        device.name = f"device {index}"
    check_without_readings(home, seed)


@pytest.mark.parametrize("days", [1, 2])
@pytest.mark.parametrize("number", range(14))
def test_heaters_and_a_car_go_on_from_where_they_are(number, days):
    check_without_readings(case(f"devices/home-{number:02}").replace(days=days), number)


@pytest.mark.parametrize("name", ["eco", "spot"])
def test_a_real_reading_is_looked_ahead_from_as_the_table_does(name):
    home = load_home(name)
    dp, state = planners.make("dp", home), visited(home, 3)[15]
    readings = {"usage_w": 333.0} | ({"solar_w": 123.0, "price_per_kwh": 0.271} if home.price_chain else {})
    now = where(home, state, readings)
    real = home.state(15, now.charge_wh, progress=state.progress[0], **readings).batch()
    rest = RestOfDay(home, now).home
    assert planners.make("dp", rest).objective == pytest.approx(table_value(dp, real)[0])
    assert (rest.leftover_per_kwh, rest.band_w) == (home.leftover_per_kwh, home.band_w)


def test_a_reading_inside_a_slot_informs_the_next():
    sticky = {"levels_w": [[0, 1000]] * 3, "initial": [0.5, 0.5], "transitions": [[[0.9, 0.1], [0.2, 0.8]]] * 2}
    home = build_home({"prices": {"per_kwh": [1, 1, 1]}, "usage": sticky})
    assert RestOfDay(home, Now(30, readings={"usage_w": 900})).home.usage.mean_w == pytest.approx([800, 660])
    assert RestOfDay(home, Now(30)).home.usage.mean_w == pytest.approx([450, 415])


@pytest.fixture
def solve(paces, tmp_path):
    (tmp_path / "h.toml").write_text(HOME)
    return lambda *flags: paces("solve", "h.toml", "--json", *flags)


@pytest.mark.parametrize(
    ("flags", "cost", "note"),
    [
        ("--from 17:30", BASE_FROM_18 + 0.9 + 0.3 + 0.3, "pump is taken to have run"),
        ("--from 18:00 --done dryer --done car", BASE_FROM_18, "washer is taken to have finished"),
        ("--from 18:00 --running washer=17:00 --ran car=120", BASE_FROM_18 + 0.4 + 0.3 + 0.1, "pump"),
        ("--from 17:45 --running washer=17:30 --done car", BASE_FROM_18 + 0.8 + 0.3, "begins with the next, at 18:00"),
        ("--from 18:00 --running washer=12:00 --done car", BASE_FROM_18 + 0.3, "washer has finished"),
        ("--from 20:00 --done car", 0.04 + 0.3 + 0.3, "washer can no longer finish inside its window"),
        ("--from 22:00", 0.02 + 0.3 + 0.2, "1,000 Wh of car fall after the day's end"),
    ],
)
def test_what_has_run_and_what_is_late(solve, flags, cost, note):
    figures = solve(*flags.split()).json
    assert figures["objective"] == pytest.approx(cost)
    assert note in " ".join(figures["notes"])
    assert figures["schedule"][0]["time"] == figures["from"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--from teatime", "--from"),
        ("--from 23:30", "no whole slot is left"),
        ("--from 18:00 --done wahser", "Did you mean 'washer'"),
        ("--from 18:00 --done car --ran car=5", "named twice"),
        ("--from 18:00 --running washer", "dryer=17:00"),
        ("--from 18:00 --running washer=19:00", "cannot have begun"),
        ("--from 18:00 --running washer=17:00 --done dryer", "runs after 'washer'"),
        ("--from 18:00 --ran washer=30", "cannot pause"),
        ("--from 18:00 --ran car=nan", "minutes"),
        ("--from 18:00 --solar-w 5", "--solar-w"),
        ("--from 18:00 --usage-w nan", "--usage-w"),
        ("--from 18:00 --charge-wh 5", "--charge-wh"),
        ("--running washer=17:00", "--from"),
    ],
)
def test_a_state_that_cannot_be_is_refused(solve, flags, words):
    assert solve(*flags.split()).refused(words)


def test_the_charge_is_needed_and_goes_to_the_nearest_step(paces):
    assert paces("solve", "eco", "--from", "21:00").refused("--charge-wh")
    figures = paces("solve", "eco", "--from", "21:00", "--charge-wh", 1010, "--planner", "rule", "--json").json
    assert (figures["charge_wh"], figures["reference_w"]) == (1000, load_home("eco").reference_w)
    assert "nearest step" in " ".join(figures["notes"])


def test_the_hour_that_the_clocks_skip_is_not_counted():
    home = build_home({"prices": {"per_kwh": [1] * 5}, "appliances": [{"name": "a", "profile_w": [1, 2, 3]}]})
    home = home.replace(clock_minutes=(0, 60, 180, 240, 300))
    assert RestOfDay(home, Now(180, since={"a": 60})).home.appliances[0].profile_w == (2, 3)


def test_a_charge_under_the_reserve_does_not_lower_it():
    rest = RestOfDay(load_home("eco").replace(reserve_wh=1000), Now(21 * 60, 400))
    assert (rest.home.battery.initial_wh, rest.home.battery.reserve_wh) == (1000, 1000)
    assert "600 Wh under the reserve" in " ".join(rest.notes)


def test_later_days_follow_with_their_own_appliances():
    check_without_readings(whole_home(1, most_slots=6).replace(days=3), 1)


DEVICES = f"""
[prices]
per_kwh = 0.4
periods = [{{ window = ["22:00", "24:00"], per_kwh = 0.1 }}]
[[heaters]]
name = "the room"
electric_w = [0, 1000]
capacity_wh_per_c = 1000
loss_w_per_c = 0
around_c = 0
gains_w = -1000
range_c = [18, 24]
step_c = 1
initial_c = 20
min_c = 20
[car]
electric_w = [0, 2000]
step_wh = 2000
needs_wh = [2000]
need_chances = [1]
plug_in = {[1] + [0] * 23}
unplug = {[0] * 24}
"""
WARM = "--temperature-c", "the room=22"


def test_the_flags_for_a_heater_and_a_car(paces, tmp_path):
    """The room loses 1 °C an hour, so it can wait for the two cheap hours. The car needs one dear hour as well."""
    (tmp_path / "d.toml").write_text(DEVICES)
    flags = "solve", "d.toml", "--from", "20:00", "--json"
    assert paces(*flags, *WARM, "--car-away").json["objective"] == pytest.approx(0.2)
    found = paces(*flags, "--temperature-c", "the room=21.8", "--car-need-wh", 5000, "--out", "t.npz").json
    assert found["objective"] == pytest.approx(0.2 + 0.4 + 0.8)
    assert ("22 °C" in found["notes"][0], "6,000 Wh" in found["notes"][1]) == (True, True)
    room, car = found["devices"]
    assert (room["discomfort_c_hours"], car["shortfall_wh"], car["energy_wh"]) == (0, 0, 6000)
    assert planners.make("dp", planners.load_table(tmp_path / "t.npz").home).objective == pytest.approx(1.4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--car-away"], "missing for the room"),
        (WARM, "give one of them"),
        ([*WARM, "--car-away", "--car-need-wh", 0], "give one of them"),
        ([*WARM, "--car-need-wh", -1], "--car-need-wh"),
        ([*WARM, "--car-need-wh", 1e9], "--car-need-wh"),
        (["--temperature-c", "the room=70", "--car-away"], "outside"),
        (["--temperature-c", "the room=nan", "--car-away"], "not a number"),
        (["--temperature-c", "tank=20", "--car-away"], "no heater 'tank'"),
    ],
)
def test_what_cannot_be_the_devices_state_is_refused(paces, tmp_path, flags, words):
    (tmp_path / "d.toml").write_text(DEVICES)
    assert paces("solve", "d.toml", "--from", "20:00", *flags).refused(words)
