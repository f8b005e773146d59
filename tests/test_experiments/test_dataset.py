"""`paces dataset`: Minari opens what it writes, and its values are the true ones."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from homes import random_tables, whole_data, with_tables

import planners
from paces_env import load_home
from paces_env.simulation.controls import Control
from paces_env.simulation.decoding import CONTROLS
from paces_env.tiny import TinyEnv
from planners.agents.noisy import Noisy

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


def replays(data):
    """Whether the recovered env gives each episode again from its seed and actions."""
    env, seeds = data.recover_environment(), data.storage.get_episode_metadata(range(len(data)))
    for episode, facts in zip(data, seeds, strict=True):
        first = env.reset(seed=facts["seed"])[0]
        observations, rewards, ends, _, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_equal(
            (np.array([first, *observations]), np.array(rewards)), (episode.observations, episode.rewards)
        )
        np.testing.assert_equal(episode.infos["excess_wh"][1:], [info["excess_wh"] for info in infos])
        assert list(ends) == episode.terminations.tolist() and not episode.truncations.any()
    return env


@pytest.mark.parametrize(("planner", "control"), [("constrained@200", "wide"), ("rule", "discrete")])
def test_minari_loads_replays_and_normalises_it(paces, planner, control):
    facts = paces("dataset", "tiny", "--planner", planner, "--control", control, "--episodes", 60, "--json").json
    data = minari.load_dataset(facts["id"])
    assert list(minari.list_local_datasets()) == [facts["id"]] and data.total_steps == 60 * 8
    assert replays(data).spec.max_episode_steps == 8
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
