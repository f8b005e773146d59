"""`paces dataset`: Minari opens what it writes, and its values are the true ones."""

import itertools
import os
import re
import runpy
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from homes import ROOT, random_tables, whole_data, with_tables
from scipy.stats import binom

import planners
from paces_env import load_home
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import CONTROLS
from paces_env.tiny import TinyEnv
from paces_env.vector import SmartHomeVectorEnv
from planners.agents.noisy import Noisy
from planners.scoring.dense_push import TooManyStates

minari = pytest.importorskip("minari", reason="needs the offline extra")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return tmp_path / "sets"


def test_its_value_is_that_of_the_tabular_envs_chain():
    """The chain under the noisy policy is written out, state by state and action by action."""
    env, home = TinyEnv(), load_home("tiny")
    policy, control = planners.make("dp", home), Control(home, "discrete")

    @cache
    def value(number):
        if number == env.end:
            return 0
        state = env.states_of(np.array([number])).batch()
        drawn = control.decisions(state.take(np.zeros(36, int)), np.arange(36))
        decisions = [(0.7, policy.decide(state)), *((0.3 / 36, drawn._take([k])) for k in range(36))]
        return sum(
            weight * probability * (reward + value(then))
            for weight, decision in decisions
            for probability, then, reward, _ in env.P[number][int(env.action_of(*decision))]
        )

    true = sum(
        probability * value(number) for number, probability in enumerate(env.initial_state_distrib) if probability
    )
    assert -100 * Noisy(policy, home, "wide", 0.3).expected().objective == pytest.approx(true, abs=1e-9)


@pytest.mark.parametrize(("seed", "control"), list(zip(range(8), itertools.cycle(CONTROLS))))
def test_its_value_is_what_it_earns_on_any_home(seed, control):
    data = whole_data(seed, most_slots=3)
    home = with_tables(data, random_tables(seed, data) if seed % 3 else [])
    behaviour = Noisy(planners.make("dp", home), home, control, 0.4)
    played = planners.evaluate(behaviour, home, days=10_000)
    assert behaviour.expected().objective == pytest.approx(
        played.objective, abs=np.ptp(played.objective_interval) + 1e-12
    )


def replays(data, **arguments):
    """Whether the recovered env gives each episode again from its seed and actions."""
    env, seeds = data.recover_environment(**arguments), data.storage.get_episode_metadata(range(len(data)))
    for episode, facts in zip(data, seeds, strict=True):
        first = env.reset(seed=facts["seed"])[0]
        observations, rewards, ends, cuts, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_equal(
            (np.array([first, *observations]), np.array(rewards)), (episode.observations, episode.rewards)
        )
        np.testing.assert_equal(episode.infos["excess_wh"][1:], [info["excess_wh"] for info in infos])
        assert list(ends) == episode.terminations.tolist() and not episode.truncations.any()
        assert list(cuts) == episode.truncations.tolist()
    return env


@pytest.mark.parametrize(("planner", "control"), [("constrained@200", "wide"), ("rule", "discrete")])
def test_minari_loads_replays_and_normalises_it(paces, planner, control):
    facts = paces("dataset", "tiny", "--planner", planner, "--control", control, "--episodes", 60, "--json").json
    data = minari.load_dataset(facts["id"])
    assert list(minari.list_local_datasets()) == [facts["id"]] and data.total_steps == 60 * 8
    assert replays(data).spec.max_episode_steps == 9
    ends = [-100 * planners.evaluate(planners.make(name, "tiny"), "tiny").objective for name in ("rule", "dp")]
    stored = data.storage.metadata["paces"]
    scores = minari.get_normalized_score(data, np.array([*ends, stored["behaviour_return"]]))
    assert stored["exact"] and scores == pytest.approx([0, 1, stored["behaviour_score"]])
    returns = np.array([episode.rewards.sum() for episode in data])
    assert returns.mean() == pytest.approx(stored["behaviour_return"], abs=3.5 * returns.std() / 60**0.5)


def test_a_home_of_your_own_is_stored_whole(paces):
    Path("my home.toml").write_text('preset = "tiny"\ndays = 2\n[privacy]\nband_w = 150\n')
    home = load_home("my home.toml")
    facts = paces(
        "dataset", "my home.toml", "--planner", "dp", "--noise", 0, "--control", "battery", "--episodes", 2, "--json"
    ).json
    Path("my home.toml").unlink()
    assert replays(minari.load_dataset(facts["id"])).unwrapped.home == home
    assert facts["behaviour_return"] == pytest.approx(-200 * planners.make("dp", home).objective)


def test_a_policy_with_memory_gets_an_interval(paces):
    facts = paces("dataset", "tiny", "--planner", "nill", "--episodes", 2, "--json").json
    low, high = facts["behaviour_return_interval"]
    assert not facts["exact"] and low < facts["behaviour_return"] < high


def test_hindsight_is_shown_the_days_that_are_recorded(paces):
    asked = "dataset", "tiny", "--noise", 0, "--control", "battery", "--episodes", 20, "--planner"
    sets = [minari.load_dataset(paces(*asked, name, "--json").json["id"]) for name in ("hindsight", "dp")]
    lead = np.subtract(*([episode.rewards.sum() for episode in data] for data in sets))
    assert lead.min() > -1e-9 and lead.max() > 0.1


@pytest.mark.parametrize("control", ["discrete", "battery"])
@pytest.mark.parametrize("seed", range(6))
def test_an_actions_probability_counts_every_draw_that_gives_it(seed, control):
    """Every random draw is written out, in states that random homes reach."""
    data = whole_data(seed, most_slots=4)
    home = with_tables(data, random_tables(seed, data) if seed % 3 else [])
    policy, count = planners.make("dp", home), 40
    behaviour, envs = Noisy(policy, home, control, 0.6), SmartHomeVectorEnv(count, home, control)
    encoder = behaviour.control
    every_start = itertools.product([False, True], repeat=len(home.appliances))
    every_option = itertools.product(*map(range, encoder.option_counts))
    draws = list(itertools.product(every_start, np.linspace(-1, 1, 9), every_option))
    starts, setpoints, options = (np.array(each) for each in zip(*draws, strict=True))
    envs.reset(seed=seed)
    for _ in range(home.steps):
        state = envs.batch.state()
        actions, probabilities = behaviour.actions_and_probabilities(state)
        own = encoder.actions(state, policy.decide(state))
        for i, action in enumerate(actions):
            same = state.take(np.full(len(draws), i))
            drawn = encoder.actions_steering(same, starts.astype(bool), setpoints, options.astype(int))
            share = (drawn == action).reshape(len(draws), -1).all(axis=1).mean()
            assert probabilities[i] == pytest.approx(0.4 * np.array_equal(own[i], action) + 0.6 * share, rel=1e-12)
        envs.step(actions)


@pytest.mark.parametrize("control", ["discrete", "battery"])
def test_stored_probabilities_are_the_logged_frequencies_and_give_weights_of_mean_one(paces, control):
    asked = "dataset", "tiny", "--planner", "dp", "--noise", 0.3, "--control", control, "--episodes", 600, "--json"
    facts = paces(*asked).json
    data = minari.load_dataset(facts["id"])
    episodes = list(data)
    stored = np.array([each.infos["action_probability"] for each in episodes])
    assert facts["version"] == 2 and data.storage.metadata["paces"]["has_action_probability"]
    assert stored.shape == (600, 9) and np.isnan(stored[:, 0]).all()
    probabilities = stored[:, 1:].ravel()
    observations = np.concatenate([each.observations[:-1] for each in episodes])
    actions = np.concatenate([each.actions for each in episodes]).reshape(len(observations), -1)

    states = np.unique(observations, axis=0, return_inverse=True)[1].ravel()
    _, first, pairs, counts = np.unique(np.column_stack([states, actions]), True, True, True, axis=0)
    np.testing.assert_array_equal(probabilities, probabilities[first][pairs.ravel()])
    visits, stated = np.bincount(states)[states[first]], probabilities[first]
    common = visits * stated >= 10
    assert common.sum() >= 20
    assert binom.cdf(counts, visits, stated)[common].min() > 1e-5
    assert binom.sf(counts - 1, visits, stated)[common].min() > 1e-5

    target = planners.as_agent(planners.make("dp", "tiny"), data.recover_environment())
    weights = (target.predict(observations)[0].reshape(actions.shape) == actions).all(axis=1) / probabilities
    targets = [weights, np.full(len(weights), 1 / 36) / probabilities] if control == "discrete" else [weights]
    for each in targets:
        assert each.mean() == pytest.approx(1, abs=4 * each.std() / len(each) ** 0.5)


@pytest.mark.parametrize("control", ["discrete", "battery"])
def test_a_deterministic_policys_actions_have_probability_one(paces, control):
    ran = paces("dataset", "tiny", "--noise", 0, "--control", control, "--episodes", 3, "--id", "mine-v0")
    assert "infos['action_probability'][1:]" in ran.out
    assert [each.infos["action_probability"][1:].tolist() for each in minari.load_dataset("mine-v0")] == [[1] * 8] * 3


@pytest.mark.parametrize(
    ("planner", "control"),
    [
        ("rule", "setpoint"),
        ("rule", "wide"),
        ("nill", "discrete"),
        ("constrained@200", "battery"),
        ("hindsight", "battery"),
    ],
)
def test_continuous_actions_memory_and_foresight_get_no_probabilities(paces, planner, control):
    facts = paces("dataset", "tiny", "--planner", planner, "--control", control, "--episodes", 2, "--json").json
    assert not facts["has_action_probability"]
    assert set(minari.load_dataset(facts["id"])[0].infos) == {"bill", "excess_wh"}


@pytest.mark.parametrize(("name", "known"), [("steady", True), ("erratic", False)])
def test_a_users_policy_is_checked_even_if_it_has_too_many_states_to_score(paces, monkeypatch, name, known):
    def too_many(*_):
        raise TooManyStates

    monkeypatch.setattr("planners.agents.noisy.expected_figures", too_many)
    Path(f"{name}_policy.py").write_text(
        "import numpy as np, planners\n"
        "rng = np.random.default_rng(0)\n"
        "steady = planners.from_function(lambda state: (True, 0), batched=True)\n"
        "erratic = planners.from_function(lambda state: (True, rng.integers(2, size=len(state.level))), batched=True)\n"
    )
    asked = "dataset", "tiny", "--planner", f"{name}_policy:{name}", "--control", "battery", "--episodes", 2, "--json"
    facts = paces(*asked).json
    assert not facts["exact"] and facts["has_action_probability"] == known
    assert ("action_probability" in minari.load_dataset(facts["id"])[0].infos) == known


def test_the_guide_to_off_policy_evaluation_runs_and_its_estimates_are_near_the_truth(tmp_path, monkeypatch):
    pytest.importorskip("sklearn", reason="needs the audit extra")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = ROOT / "examples/off_policy_evaluation.py"
    assert len(script.read_text(encoding="utf-8").splitlines()) < 60
    estimates = runpy.run_path(script)["main"]("tiny", sizes=(50, 400), seeds=1)
    exact = -100 * Noisy(planners.make("rule", "tiny"), load_home("tiny"), "discrete", 0).expected().objective
    assert (np.abs(estimates[0, -1] / exact - 1) < [0.15, 0.04, 0.02]).all()
    assert (tmp_path / "off-policy-evaluation.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", ["data", "Data"])
def test_no_id_stops_minari_from_listing_the_store(paces, name):
    Path(f"{name}.toml").write_text('preset = "tiny"\n')
    written = paces("dataset", f"{name}.toml", "--episodes", 1, "--json").json["id"]
    assert written.startswith(f"paces/{name}-home/")
    for bad in (f"{name}/mine-v0", f"paces/{name}/mine-v0", f"own/{name}/more/mine-v0", "paces/-v0"):
        assert paces("dataset", "tiny", "--episodes", 1, "--id", bad).refused("--id", bad)
    assert paces("dataset", "tiny", "--episodes", 1, "--id", f"my-{name}/{name}-v0").code == 0
    assert set(minari.list_local_datasets()) == {written, f"my-{name}/{name}-v0"}


def test_a_store_that_has_such_a_folder_is_told_which(paces, folder):
    (folder / "paces/data/rule-noise20-v0/data").mkdir(parents=True)
    assert paces("dataset", "tiny", "--episodes", 1).refused(str(folder / "paces/data"), "move that folder")


def test_the_docs_recipe_gives_a_combined_data_set_its_scores_back(paces):
    for planner in ("rule", "dp"):
        facts = paces("dataset", "tiny", "--planner", planner, "--noise", 0.3, "--episodes", 2, "--json").json
    blocks = re.findall(r"```py\n(.*?)```", (ROOT / "docs/offline.md").read_text(encoding="utf-8"), re.DOTALL)
    (recipe,) = (block for block in blocks if "combine_datasets" in block)
    exec(recipe.replace("solar", "tiny"), {})
    mixed = minari.load_dataset("paces/tiny/mixed-v0")
    ends = np.array([facts["rule_return"], facts["optimal_return"]])
    assert len(mixed) == 4 and minari.get_normalized_score(mixed, ends) == pytest.approx([0, 1])


def test_a_released_data_set_replays_untruncated_and_combines_with_a_new_one(paces, folder):
    shutil.copytree(ROOT / "tests/release/03447ec/minari", folder)
    old = minari.load_dataset("paces/preset-v0")
    replays(old, max_episode_steps=-1)
    new = minari.load_dataset(paces("dataset", "tiny", "--episodes", 3, "--json").json["id"])
    assert len(minari.combine_datasets([old, new], "both-v0")) == 5


def test_nothing_is_overwritten_or_left_half_written(paces, folder, monkeypatch):
    asked = "dataset", "tiny", "--episodes", 2
    assert paces(*asked, "--id", "mine-v0").code == 0
    assert paces(*asked, "--id", "mine-v0").refused("exists", "minari delete mine-v0")
    for name in ("../up-v0", "no-version", "/whole/path-v0", "mine-v0/inside-v0"):
        assert paces(*asked, "--id", name).refused("--id")
    assert paces(*asked, "--control", "wheel").refused("control")
    assert paces(*asked, "--episodes", 10**9).refused("--episodes", "limit")

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("minari.dataset.minari_storage.MinariStorage.update_metadata", full)
    assert paces(*asked).refused("No space")
    assert [path.name for path in folder.iterdir()] == ["mine-v0"]
