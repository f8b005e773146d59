import codecs
import json

import numpy as np
import pytest
from homes import CASES, EXPECTED, case

from paces_env import Home, InputError, load_home
from paces_env.home.clock import window_slots

EXAMPLE = (CASES / "example.toml").read_text()
CHAIN = (CASES / "no-appliances.toml").read_text()


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (EXAMPLE, "capacity_wh", "capacity_kwh", ["battery.capacity_kwh", "Did you mean 'capacity_wh'"]),
        (EXAMPLE, "probability", "probabilty", ["usage.appliances[0].probabilty", "'probability'"]),
        (EXAMPLE, "[privacy]", "[privcy]", ["privcy", "'privacy'"]),
        (EXAMPLE, "band_w = 40", "", ["privacy.band_w", "missing"]),
        (EXAMPLE, '"03:00"', '"02:00"', ["usage.appliances[0].window", "Widen"]),
        (EXAMPLE, '"03:00"', '"3pm"', ["window", "HH:MM"]),
        (EXAMPLE, "band_w = 40", "band_w = nan", ["privacy.band_w", "finite"]),
        (EXAMPLE, "band_w = 40", "band_w = -1", ["privacy.band_w", "from 0"]),
        (EXAMPLE, "band_w = 40", 'band_w = "40 W"', ["privacy.band_w", "without quotes"]),
        (EXAMPLE, "0.035", "inf", ["prices.per_kwh[1]", "finite"]),
        (EXAMPLE, "0.035, ", "", ["prices.per_kwh", "has 3", "Give 4"]),
        (EXAMPLE, "step_wh = 5", "step_wh = 0", ["battery.step_wh"]),
        (EXAMPLE, "step_wh = 5", "step_wh = 5\ninitial_wh = 7", ["battery.initial_wh", "Use 5"]),
        (EXAMPLE, "step_wh = 5", "step_wh = 5\ncharge_efficiency = 95", ["battery.charge_efficiency", "to 1"]),
        (EXAMPLE, "step_wh = 5", "step_wh = 5\nleftover_per_kwh = nan", ["battery.leftover_per_kwh"]),
        (EXAMPLE, "energy_wh = 60", "", ["appliances[0]", "power_w with energy_wh"]),
        (EXAMPLE, "alpha 2", "alpha 1", ["appliances[1].name", "already used"]),
        (EXAMPLE, "slots = 4", "slots = 4\nversion = 5", ["version", "Upgrade"]),
        (EXAMPLE, "slots = 4", "slots = ", ["not valid TOML", "line 2"]),
        (CHAIN, "initial = [0.5, 0.5]", "initial = [0.5, 0.4]", ["usage.initial", "add up to 0.9"]),
        (CHAIN, "[0.3, 0.7]]]", "[0.3, 0.7, 0]]]", ["usage.transitions[4][1]", "has 3"]),
        (CHAIN, "initial = [0.5, 0.5]", "base_w = 5", ["usage", "one form"]),
        (CHAIN, "[[50, 220], ", "[[-5e9, 220], ", ["usage.levels_w[0][0]"]),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_mistake_is_named_with_its_fix(paces, tmp_path, text, old, new, words):
    assert old in text
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    assert paces("solve", "mine.toml").refused("mine.toml", *words)


def test_a_missing_home_is_named(paces):
    assert paces("solve", "ecco").refused("Did you mean 'eco'")
    assert paces("solve", "absent.toml").refused("absent.toml", "no such file")
    assert paces("solve", "--planner", "robst").refused("Did you mean 'robust'")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + EXAMPLE.replace("\n", "\r\n").encode(),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.replace('["01:00", "03:00"]', "[01:00:00, 03:00:00]").replace("slots = 4", "start = 00:00:00").encode(),
    ],
    ids=["bom-crlf", "utf-16", "toml-times"],
)
def test_a_home_as_people_save_it(tmp_path, content):
    (tmp_path / "home.toml").write_bytes(content)
    assert load_home(tmp_path / "home.toml") == case("example")


def test_durations_and_windows():
    assert [appliance.slots for appliance in load_home("paper").appliances] == [2, 2, 3]
    assert load_home("paper") == case("paper")
    # From 20:00 in half hours: 22:00 is slot 4, 05:30 slot 19, and 00:45 rounds up to slot 10.
    dishwasher, washer = case("overnight").appliances
    assert (dishwasher.first_slot, dishwasher.end_slot, washer.first_slot, washer.end_slot) == (4, 19, 10, 20)
    assert washer.profile_w == (700, 700, 200)
    assert window_slots(0, 0, range(0, 1440, 60), 60) == (0, 24)


def test_once_a_day_appliances_compile_to_their_days():
    usage = load_home("paper").usage
    days = dict(usage.all_days())
    assert len(days) == 49
    assert sorted(days.values()) == pytest.approx([0.01] + [0.015] * 12 + [0.0225] * 36)
    assert usage.mean_w == pytest.approx([33.73 * 0.15] * 6 + [106.97 * 0.15] * 6)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_home_survives_plain_data(name):
    home = case(name)
    assert Home.from_dict(json.loads(json.dumps(home.to_dict()))) == home
    assert home.replace(band_w=1.5) != home


def test_a_home_is_immutable():
    home = load_home("eco")
    with pytest.raises(AttributeError):
        home.slot_minutes = 30
    with pytest.raises(ValueError, match="read-only"):
        home.usage.levels_w[0, 0] = 0
    with pytest.raises(InputError, match="band_w"):
        home.replace(band=3)


def test_a_home_can_build_on_a_preset(tmp_path):
    (tmp_path / "mine.toml").write_text('preset = "eco"\n[privacy]\nband_w = 300\n')
    assert load_home(tmp_path / "mine.toml") == load_home("eco").replace(band_w=300)


def test_the_eco_preset():
    home = load_home("eco")
    assert home.usage.mean_w.sum() == pytest.approx(3310, abs=1)
    assert np.mean(home.prices_per_kwh) == pytest.approx(0.029662, abs=2e-5)
    assert home.appliances[1].end_slot <= home.appliances[2].first_slot


@pytest.mark.filterwarnings("error")
def test_a_grid_that_costs_much_of_a_rate_is_named_with_a_step_that_would_do():
    hourly = load_home("eco").replace(max_charge_w=600, max_discharge_w=600)
    assert load_home(hourly).rules.max_up * 25 == 550
    short = hourly.replace(slot_minutes=5, clock_minutes=())
    with pytest.warns(UserWarning, match=r"leave 316 W of max_charge_w = 600\. Use step_wh = 2\.5,"):
        load_home(short)
    rules = load_home(short.replace(step_wh=2.5)).rules
    assert 12 * min(rules.max_up * rules.up_wh, rules.max_down * rules.down_wh) >= 0.95 * 600
