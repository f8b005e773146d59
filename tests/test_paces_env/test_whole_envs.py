"""The whole home's keys, and its rules in the environments."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from homes import WHOLE, case, seeds, whole_home
from hypothesis import given, settings

import planners
from paces_env import Home, InputError, SmartHomeEnv, load_home
from paces_env.mdp.state import Decision, State
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import CONTROLS
from paces_env.simulation.dynamics import step

MIXED = ["home-06", "home-09", "home-11", "house-spot"]


@pytest.mark.filterwarnings("error", "ignore:.*whole steps", "ignore:.* is implausibly")
@pytest.mark.parametrize("control", CONTROLS[:-1])
@pytest.mark.parametrize("name", MIXED)
def test_both_checkers_pass(name, control):
    check_env(gym.make("PACES-v0", home=case(f"whole/{name}"), control=control).unwrapped)
    checker = pytest.importorskip("stable_baselines3.common.env_checker", reason="needs the rl extra")
    checker.check_env(gym.make("PACES-v0", home=case(f"whole/{name}"), control=control))


@given(seeds)
@settings(max_examples=50)
def test_the_batch_agrees_with_single_envs(seed):
    options = {"home": whole_home(seed), "control": CONTROLS[seed % 4], "disable_env_checker": True}
    singles = gym.make_vec("PACES-v0", 3, vectorization_mode="sync", **options)
    batch = gym.make_vec("PACES-v0", 3, home=options["home"], control=options["control"])
    np.testing.assert_equal(batch.reset(seed=seed), singles.reset(seed=seed))
    batch.action_space.seed(0)
    for _ in range(15):
        result = batch.step(actions := batch.action_space.sample())
        np.testing.assert_equal(result, singles.step(actions))
        assert result[0] in batch.observation_space


@pytest.mark.parametrize("name", WHOLE)
def test_dp_earns_its_promise_through_the_env(name):
    home = case(f"whole/{name}")
    # Only the battery control can breach or overload by choice.
    limited = home.privacy or home.grid.max_import_w is not None
    envs = gym.make_vec("PACES-v0", 1500, home=home, control="battery" if limited else "setpoint")
    envs, best = planners.Regret(envs), planners.make("dp", home)
    agent, (observations, _), returns = planners.as_agent(best, envs), envs.reset(seed=1), 0
    for _ in range(home.steps):
        observations, rewards, ended, _, info = envs.step(agent.predict(observations)[0])
        returns += rewards / home.days
    assert ended.all()
    assert info["total_regret"].max() < 1e-10
    assert abs(returns.mean() + 100 * WHOLE[name]["dp"]) < 4 * returns.std() / len(returns) ** 0.5 + 1e-7


@pytest.mark.parametrize("name", MIXED)
def test_an_agent_scores_alike_exactly_and_through_its_env(name):
    home = case(f"whole/{name}")
    envs = gym.make_vec("PACES-v0", 500, home=home)
    weights = np.random.default_rng(0).normal(
        size=(*envs.single_observation_space.shape, *envs.single_action_space.shape)
    )

    def act(observations):
        return np.sin(observations @ weights)

    exact, played = (
        planners.evaluate(planners.from_agent(act, envs), home),
        planners.evaluate_agent(act, envs, days=3000),
    )
    assert (exact.exact, played.days) == (True, 3000)
    assert abs(played.objective - exact.objective) < np.ptp(played.objective_interval)


@given(seeds)
@settings(max_examples=60)
def test_masks_allow_each_distinct_set_of_runs_once_and_every_run_is_done_in_order(seed):
    home = whole_home(seed, most_slots=6)
    env = SmartHomeEnv(home, "discrete", render_mode="ansi")
    _, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    total_wh, names = 0, [appliance.name for appliance in home.appliances]
    for _ in range(home.steps):
        after = []
        for action in range(0, env.action_space.n, 9):
            (clone := copy.deepcopy(env)).step(action)
            after.append(tuple(clone.batch.last_step(np.zeros((16, 1))).progress[0]))
        allowed = [progress for progress, legal in zip(after, info["action_mask"][::9], strict=True) if legal]
        assert sorted(allowed) == sorted(set(after))
        before, info = env.state.progress, env.step(env.action_space.sample())[4]
        for appliance, ran in zip(
            home.appliances, env.batch.last_step(np.zeros((16, 1))).progress[0] > before, strict=True
        ):
            assert not ran or appliance.first_slot <= info["slot"] < appliance.end_slot
            assert (
                not (ran and appliance.after) or before[i := names.index(appliance.after)] == home.appliances[i].slots
            )
        total_wh += info["appliances_wh"]
        flows_wh = info["appliances_wh"] + info["usage_wh"] + info["battery_wh"] - info["solar_wh"] + info["spilled_wh"]
        assert info["meter_wh"] == pytest.approx(flows_wh, abs=1e-5)
    assert total_wh == pytest.approx(home.days * home.rules.profile_wh.sum())
    lines = env.render().splitlines()
    assert sum(line[2:3] == ":" for line in lines) == home.steps
    assert max(map(len, lines)) <= 80


def steered(net_wh, actions, control="setpoint", **changes):
    """The meter under each action, with a half-full, lossless battery that moves up to 3,000 Wh."""
    home = case("whole/house-solar").replace(
        step_wh=50, max_charge_w=3000, max_discharge_w=3000, charge_efficiency=1, discharge_efficiency=1, **changes
    )
    state = State(0, [], 100, 0, 1000, solar_state=0, solar_wh=1000 - net_wh).batch()
    return [step(home, state, Control(home, control).decisions(state, [a]))[2].meter_wh[0] for a in actions]


def test_without_a_band_the_setpoint_has_an_inverters_modes():
    setpoints = [-1, -0.8, -0.6, -0.4, -0.3, -0.2, 0.2, 0.3, 0.4, 0.6, 0.8, 1]
    assert steered(1000, setpoints) == [-2000, -1000, 0, 0, 0, 0, 0, 500, 1000, 1000, 2500, 4000]
    assert steered(-1000, setpoints) == [-4000, -2500, -1000, -1000, -500, 0, 0, 0, 0, 0, 1000, 2000]
    assert steered(1000, range(9), "discrete") == [-2000, -750, 0, 0, 0, 250, 1000, 2100, 4000]


def test_the_setpoint_stays_under_the_import_limit_if_it_can():
    assert steered(1000, [0.5, 0.8, 1], max_import_w=1840, overload_per_kwh=1) == [1000, 1400, 1800]
    assert steered(1000, [0.5, 1], max_import_w=640, overload_per_kwh=1) == [600, 600]


@given(seeds)
@settings(max_examples=60)
def test_without_a_band_the_setpoint_can_ask_for_every_move_within_the_import_limit(seed):
    home = whole_home(seed).replace(privacy=None)
    env, control = SmartHomeEnv(home), Control(home, "setpoint")
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(home.steps):
        moves = np.arange(-home.rules.max_down, home.rules.max_up + 1)
        state = env.state.batch().take(np.zeros(len(moves), int))
        wanted = Decision(np.zeros(state.progress.shape, bool), moves)
        _, levels, outcome = step(home, state, wanted)
        reached = step(home, state, control.decisions(state, control.actions(state, wanted)))[1]
        assert (reached == levels)[outcome.overload_wh == 0].all()
        env.step(env.action_space.sample())


@pytest.mark.parametrize("name", ["house-spot", "house-week"])
def test_a_whole_home_is_drawn_at_any_moment(name):
    env = gym.make("PACES-v0", home=case(f"whole/{name}"), render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    assert (env.render() != before).any()


@given(seeds)
@settings(max_examples=30)
def test_a_home_survives_its_plain_data(seed):
    home = whole_home(seed)
    assert Home.from_dict(home.to_dict()) == home != home.replace(wear_per_kwh=0.5)


TARIFF = """
[prices]
per_kwh = 0.22
export_per_kwh = 0.05
periods = [
  {window = ["14:00", "20:30"], per_kwh = 0.5},
  {window = ["22:00", "07:00"], per_kwh = 0.12},
  {window = ["10:00", "15:00"], export_per_kwh = 0},
]
"""


@pytest.mark.parametrize("top", ["", 'start = "12:00"', 'start = "23:00"\npreset = "eco"\nslot_minutes = 30'])
def test_a_tariff_follows_the_clock(top, tmp_path):
    (tmp_path / "h.toml").write_text(top + TARIFF)
    home = load_home(tmp_path / "h.toml")
    by_clock = dict(zip(home.slot_labels, zip(home.prices_per_kwh, home.export_per_kwh, strict=True), strict=True))
    assert home.slots * home.slot_minutes == 1440
    assert [by_clock[f"{hour:02d}:00"] for hour in (6, 7, 14, 15, 22)] == [
        (0.12, 0.05),
        (0.22, 0.05),
        (0.5, 0),
        (0.5, 0.05),
        (0.12, 0.05),
    ]
    assert by_clock["20:00"][0] == pytest.approx(0.36 if home.slot_minutes == 60 else 0.5)


def test_a_presets_band_can_be_switched_off(tmp_path):
    (tmp_path / "h.toml").write_text('preset = "eco"\nprivacy = false')
    home = load_home(tmp_path / "h.toml")
    assert home == load_home("eco").replace(privacy=None)
    assert home.replace(band_w=250, penalty_per_kwh=20) == load_home("eco")


def appliance(name, more):
    return f'[[appliances]]\nname = "{name}"\nprofile_w = [1, 1]\n{more}\n'


def chain(key, count):
    return f"{key} = {[list(range(count))] * 12}\nhistograms = {[[1 / count] * count] * 12}\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("days = 0", "days: 0"),
        ("days = 1.5", "days.*whole number"),
        ("days = 100000", "days.*limit"),
        (appliance("a", 'after = "a"'), r"appliances\[0\].after.*cycle"),
        (appliance("a", 'after = "b"') + appliance("b", 'after = "a"'), "cycle"),
        (appliance("dryer", 'after = "wash"') + appliance("washer", ""), "after.*Did you mean 'washer'"),
        (appliance("a", 'after = "b"\nwindow = ["00:00", "03:00"]') + appliance("b", ""), "1 slot.*Widen"),
        (appliance("a", 'pausable = "yes"'), "pausable.*true or false"),
        ('[[usage.appliances]]\nname = "a"\nprofile_w = [1]\npausable = true', "pausable: unknown key"),
        ("[solar]\nprofile_w = [1, 2]", "solar.profile_w.*Give 12"),
        (f"[solar]\nprofile_w = {[-1] * 12}", r"solar.profile_w\[0\]"),
        (f"[solar]\nlevels_w = {[[1]] * 12}", "solar: has levels_w"),
        (f"[solar]\nlevels_w = {[[1]] * 12}\nhistograms = {[[0.5]] * 12}", r"solar.histograms\[0\].*add up"),
        ("[grid]\nmax_export_w = -1", "grid.max_export_w"),
        ("[grid]\nmax_import_kw = 5", "Did you mean 'max_import_w'"),
        ("[battery]\nwear_per_kwh = -1", "battery.wear_per_kwh"),
        ('[prices]\nper_kwh = "0.2"', "prices.per_kwh"),
        ("[prices]\nper_kwh = 0.2\nexport_per_kwh = [1]", "export_per_kwh.*Give 12"),
        ("[prices]\nper_kwh = 0.2\nexport_per_kwh = nan", "export_per_kwh"),
        ("[prices]\nper_kwh = 0.2\n" + chain("levels_per_kwh", 2), "prices: has .*one form"),
        ('[prices]\nper_kwh = 0.2\nperiods = [{window = ["01:00", "02:00"]}]', r"periods\[0\]: has no price"),
        (TARIFF.replace("22:00", "20:00"), r"periods\[1\].window: overlaps periods\[0\] at 20:00"),
        (f"[prices]\n{chain('levels_per_kwh', 100)}[solar]\n{chain('levels_w', 100)}", "exogenous states.*limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_value_is_named_with_its_fix(text, words, tmp_path):
    (tmp_path / "h.toml").write_text(f'preset = "paper"\n{text}')
    with pytest.raises(InputError, match=f"h.toml: .*{words}"):
        load_home(tmp_path / "h.toml")
