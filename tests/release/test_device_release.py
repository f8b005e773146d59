"""A program written against the release that added devices keeps working, and what it wrote still opens.

This test stays as it is. If it fails, the product has broken a promise. Additions pass: new names, fields, flags,
optional arguments, keys and rows.
"""

import dataclasses
import json
import lzma
import pickle
import re
import shutil
import tomllib
from pathlib import Path

import device_facts as now
import gymnasium as gym
import numpy as np
import pytest
from released_facts import MODULES, parameters
from test_release import holds
from test_whole_home_release import binds_as_before, columns_are_kept, rows_are_kept

import paces_env
import planners
from paces_env import Decision, State

RELEASE = Path(__file__).with_name("03447ec")
FACTS = json.loads((RELEASE / "facts.json").read_text())
DEVICES = RELEASE / "devices.toml"


def close(old, new, share=1e-9):
    """`holds`, by a share of each figure: a day's Wh are thousands, and another order of summing rounds them anew."""
    if isinstance(old, dict):
        return all(key in new and close(value, new[key], share) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(close(*pair, share) for pair in zip(old, new, strict=True))
    return new == (pytest.approx(old, rel=share, abs=share) if isinstance(old, float) else old)


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_takes_its_old_arguments(module):
    found = pytest.importorskip(module, reason="needs the rl extra")
    for name, old in FACTS["names"][module].items():
        owner, _, member = name.partition(".")
        assert owner in found.__all__
        if owner in ("State", "Decision") and member and old is None:
            continue  # A field need not show on the class. The tests below read each from a record.
        value = getattr(getattr(found, owner), member) if member else getattr(found, owner)
        if name == "State":  # Its **more took only the names of fields.
            old = old[:-1]
        assert old is None or binds_as_before(old, parameters(value)), name


def test_the_vector_env_the_home_and_the_result_keep_their_fields():
    assert binds_as_before(FACTS["vector_arguments"], parameters(type(gym.make_vec("PACES-v0"))))
    home = paces_env.load_home(DEVICES)
    result = planners.evaluate(planners.make("rule", home), home, days=2)
    assert [field.name for field in dataclasses.fields(result)][: len(FACTS["result_fields"])] == FACTS["result_fields"]
    assert [name for name in FACTS["result_members"] if not hasattr(result, name)] == []
    assert [name for name in FACTS["home_fields"] if not hasattr(home, name)] == []


@pytest.mark.parametrize("command", FACTS["flags"])
def test_every_command_keeps_its_flags(paces, command):
    ran = paces(*command.split(), "--help")
    assert ran.code == 0
    assert set(FACTS["flags"][command]) <= set(re.findall(r"--[a-z-]+", ran.out))


@pytest.mark.parametrize("name", [*FACTS["planners"], "constrained@5", "discreet@0.4", "rule+shield"])
def test_every_planner_keeps_its_name(name):
    # The name is looked up before the options are.
    with pytest.raises((paces_env.InputError, TypeError), match=r"no_such_option|'rl' extra"):
        planners.make(name, DEVICES, no_such_option=1)


@pytest.mark.parametrize("name", FACTS["env_ids"])
def test_every_env_id_keeps_its_arguments(name):
    """They are given by name, so their order is free."""
    assert holds(FACTS["env_ids"][name], gym.spec(name).kwargs)
    defaults = {key: default for key, _, default in parameters(type(gym.make(name).unwrapped))}
    old = {key: default for key, _, default in FACTS["env_arguments"][name]}
    assert all(key in defaults and (key in FACTS["env_ids"][name] or defaults[key] == old[key]) for key in old)


@pytest.fixture(scope="module")
def released():
    return json.loads(lzma.decompress((RELEASE / "episodes.json.xz").read_bytes()))


def assert_seen_again(old, today):
    assert len(old) >= 4
    for key, steps in old.items():
        types, values = zip(*steps.values(), strict=True)
        own_types, own_values = zip(*(today[key][step] for step in steps), strict=True)
        assert own_types == types, key
        if own_values != values:
            np.testing.assert_allclose(own_values, values, rtol=1e-9, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("case", now.ENVS, ids=now.label)
def test_spaces_are_the_same(released, case):
    assert now.spaces(RELEASE, case) == released[f"{now.label(case)} spaces"]


@pytest.mark.parametrize(
    ("case", "count"), now.EPISODES, ids=lambda each: now.label(each) if isinstance(each, dict) else None
)
def test_seeded_episodes_are_the_same(released, case, count):
    assert_seen_again(released[f"{now.label(case)} {count}"], now.seeded_episodes(RELEASE, case, count))


@pytest.mark.parametrize("case", now.MASKED, ids=now.label)
def test_some_envs_of_a_vector_reset_and_the_others_go_on(released, case):
    assert_seen_again(released[f"{now.label(case)} masked"], now.masked_episodes(RELEASE, case))


def test_readings_and_envs_give_the_same_states():
    assert holds(FACTS["device_state"], now.device_state(RELEASE))


def test_a_users_policy_builds_states_and_decisions_with_devices():
    home = paces_env.load_home(DEVICES)
    best = planners.make("dp", home)
    starts, move = decision = best.decide(home.state(2, 400, 250, [1], device_states=[3, 1, 2]))
    assert (starts.shape, move.shape, decision.options.shape) == ((1,), (), (3,))
    assert pickle.loads(pickle.dumps(decision)).options.tolist() == decision.options.tolist()
    assert Decision(starts, move).options is None

    def by_hand(state):
        own = best.decide(State(*state, device_states=state.device_states))
        return Decision(*own, options=own.options)

    result = planners.evaluate(planners.from_function(by_hand, batched=True), home, days=2)
    assert result.exact
    assert result.objective == pytest.approx(best.objective)


@pytest.mark.parametrize("name", FACTS["fingerprints"])
def test_homes_keep_their_fingerprints(name):
    assert now.load(RELEASE, name).fingerprint == FACTS["fingerprints"][name]


@pytest.mark.parametrize("name", FACTS["home_dicts"])
def test_a_homes_dict_opens(name):
    assert paces_env.Home.from_dict(FACTS["home_dicts"][name]) == now.load(RELEASE, name)


@pytest.mark.parametrize("home", FACTS["objectives"])
def test_planners_reach_the_same_objectives(home):
    loaded = now.load(RELEASE, home)
    for name, figures in FACTS["objectives"][home].items():
        assert close(figures, now.planner_figures(name, loaded)), name


@pytest.mark.parametrize("name", now.FAMILIES)
def test_an_agent_scores_the_same_on_a_family(name):
    assert close(FACTS["agents"][name], now.agent_figures(RELEASE, name))


def test_fronts_have_the_same_ends():
    assert close(FACTS["front_ends"], now.front_ends(RELEASE), 1e-6)


@pytest.mark.parametrize("name", now.TABLES)
def test_tables_open(name):
    assert close(FACTS["tables"][name], now.table_figures(RELEASE / name, now.load(RELEASE, now.TABLES[name][1])))


@pytest.mark.parametrize("name", now.MODELS)
def test_models_open(name):
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    assert close(FACTS["models"][name], now.model_figures(RELEASE, name), 1e-4)


@pytest.fixture
def beside_the_homes(tmp_path):
    for pattern in ("*.toml", "*.csv", "*.paces"):
        for path in RELEASE.glob(pattern):
            shutil.copy(path, tmp_path)


@pytest.mark.parametrize("name", now.ANSWERS)
def test_commands_answer_with_their_old_keys(paces, beside_the_homes, name):
    command, kept = now.ANSWERS[name]
    assert close(FACTS["answers"][name], now.answer(paces(*command, "--json").json, kept))


def run_keeping_keys(paces, name, *arguments):
    assert holds(FACTS["json_keys"][name], now.keys_of(paces(*arguments, "--json").json))


@pytest.mark.parametrize("name", now.FITS)
def test_the_same_log_gives_the_same_fit(paces, beside_the_homes, tmp_path, name):
    run_keeping_keys(paces, name, *now.FITS[name], "--out", name)  # A released fit may be written over.
    old, new = (tomllib.loads((folder / name).read_text()) for folder in (RELEASE, tmp_path))
    assert holds({key: old[key] for key in old.keys() - {"version", "source"}}, new)


def test_a_comparison_opens_and_keeps_its_fields(paces, beside_the_homes, tmp_path):
    old, new = RELEASE / "comparison", shutil.copytree(RELEASE / "comparison", tmp_path / "comparison")
    run_keeping_keys(paces, "compare", *now.COMPARE, "--out", new)
    before, after = (json.loads((folder / "run.json").read_text()) for folder in (old, new))
    assert paces_env.Home.from_dict(before["homes"][0]) == paces_env.load_home(DEVICES)
    assert before.keys() <= after.keys()
    assert holds(before["settings"], after["settings"])
    assert rows_are_kept(before["results"], after["results"])
    assert all(columns_are_kept(old / name, new / name) for name in ("results.csv", "seeds.csv"))


@pytest.mark.slow
def test_the_suite_goes_on_in_its_old_folder_with_the_same_results_on_a_family(paces, tmp_path):
    old, new = RELEASE / "suite", shutil.copytree(RELEASE / "suite", tmp_path / "suite")
    (new / "suite.json").write_text((old / "suite.json").read_text() + "\n\n")  # To see that it is written again.
    run_keeping_keys(paces, "suite", *now.SUITE, "--out", new)
    assert not (new / "suite.json").read_text().endswith("\n\n")
    before, after = (json.loads((folder / "suite.json").read_text()) for folder in (old, new))
    assert before["format"] == after["format"]
    was, is_now = ({run["agent"]: run for run in each["runs"]} for each in (before, after))
    # Another machine's rounding may steer the timer's search elsewhere.
    assert is_now["timer"]["objective"] <= 1.01 * was.pop("timer")["objective"]
    assert holds(was, is_now)
    assert columns_are_kept(old / "runs.csv", new / "runs.csv")


@pytest.fixture
def minari(monkeypatch, tmp_path):
    module = pytest.importorskip("minari", reason="needs the offline extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(shutil.copytree(RELEASE / "minari", tmp_path / "minari")))
    return module


@pytest.mark.parametrize("name", now.DATA_SETS)
def test_a_data_set_opens_and_its_env_plays_its_episodes_again(minari, name):
    data = minari.load_dataset(name)
    env = data.recover_environment()
    assert len(data) == 2
    for episode, about in zip(data, data.storage.get_episode_metadata(range(2)), strict=True):
        first = env.reset(seed=int(about["seed"]))[0]
        observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_allclose([first, *observations], episode.observations, rtol=1e-6)
        np.testing.assert_allclose(rewards, episode.rewards, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", now.DATA_SETS)
def test_the_same_command_records_a_data_set_of_the_same_values(paces, beside_the_homes, minari, name):
    run_keeping_keys(paces, name, *now.DATA_SETS[name], "--id", "paces/again-v0")
    old, new = (minari.load_dataset(each).storage.metadata for each in (name, "paces/again-v0"))
    assert close({key: value for key, value in old["paces"].items() if key != "version"}, new["paces"])
    assert close({key: old[key] for key in ("ref_min_score", "ref_max_score", "total_steps")}, new)
