"""A program written against the release that added whole homes keeps working, and what it wrote still opens.

This test stays as it is. If it fails, the product has broken a promise. Additions pass: new names, fields, flags,
optional arguments, keys and rows.
"""

import copy
import csv
import dataclasses
import json
import lzma
import pickle
import re
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import whole_home_facts as now
from released_facts import MODULES, exact_figures, parameters
from test_release import holds, still_accepts

import paces_env
import planners
from paces_env import Decision, State

RELEASE = Path(__file__).with_name("45d3335")
FACTS = json.loads((RELEASE / "facts.json").read_text())
HOUSE, DAYS = RELEASE / "house.toml", RELEASE / "days.toml"
BY_PLACE = (2, np.array([1, 1, 0]), np.array(8), np.array(1), np.array(250.0))
BY_NAME = {"solar_state": 1, "solar_wh": 700.0, "price_state": 0, "price_per_kwh": 0.3, "day": 1}


def load(name):
    return paces_env.load_home(RELEASE / name if name.endswith(".toml") else name)


def binds_as_before(old, new):
    """`still_accepts`, where a keyword may gain a place, and a default that is a record may gain fields."""
    keywords = {name for name, kind, _ in old if kind == "KEYWORD_ONLY"}

    def eased(name, kind, default):
        if name in keywords and kind == "POSITIONAL_OR_KEYWORD":
            kind = "KEYWORD_ONLY"
        return kind if kind.startswith("VAR") else name, kind, default and re.sub(r"^([A-Z]\w*)\(.*", r"\1", default)

    return still_accepts([eased(*each) for each in old], [eased(*each) for each in new])


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_takes_its_old_arguments(module):
    found = pytest.importorskip(module, reason="needs the rl extra")
    for name, old in FACTS["names"][module].items():
        owner, _, member = name.partition(".")
        assert owner in found.__all__
        if owner in ("State", "Decision") and member and old is None:
            continue  # A field need not show on the class. The tests below read each from a record.
        value = getattr(getattr(found, owner), member) if member else getattr(found, owner)
        if name == "State":  # Its **more took only the names of BY_NAME, which are tried below.
            old = old[:-1]
        assert old is None or binds_as_before(old, parameters(value)), name


def test_the_vector_env_the_home_and_the_result_keep_their_fields():
    assert binds_as_before(FACTS["vector_arguments"], parameters(type(gym.make_vec("PACES-v0"))))
    home = paces_env.load_home(HOUSE)
    result = planners.evaluate(planners.make("rule", home), home, days=2)
    assert [field.name for field in dataclasses.fields(result)][: len(FACTS["result_fields"])] == FACTS["result_fields"]
    assert [name for name in FACTS["result_members"] if not hasattr(result, name)] == []
    assert [name for name in FACTS["home_fields"] if not hasattr(home, name)] == []


@pytest.mark.parametrize("command", FACTS["flags"])
def test_every_command_keeps_its_flags(paces, command):
    ran = paces(*command.split(), "--help")
    assert ran.code == 0
    assert set(FACTS["flags"][command]) <= set(re.findall(r"--[a-z-]+", ran.out))


@pytest.mark.parametrize("name", [*FACTS["planners"], "discreet@0.4", "rule+shield"])
def test_every_planner_keeps_its_name(name):
    # The name is looked up before the options are.
    with pytest.raises((paces_env.InputError, TypeError), match=r"no_such_option|'rl' extra"):
        planners.make(name, HOUSE, no_such_option=1)


def test_every_env_id_keeps_its_arguments():
    assert {name for name, _ in now.ENVS} == FACTS["env_ids"].keys()
    assert holds(FACTS["env_ids"], {name: spec.kwargs for name, spec in gym.registry.items()})


@pytest.fixture(scope="module")
def released_days():
    return json.loads(lzma.decompress((RELEASE / "days.json.xz").read_bytes()))


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(("name", "control"), now.ENVS)
def test_seeded_days_are_the_same(released_days, name, control, batched):
    today = now.seeded_days(name, control, batched)
    for key, steps in released_days[f"{name} {control} {batched}"].items():
        types, values = zip(*steps.values(), strict=True)
        own_types, own_values = zip(*(today[key][step] for step in steps), strict=True)
        assert own_types == types, key
        if own_values != values:
            np.testing.assert_allclose(own_values, values, rtol=1e-9, atol=1e-9, err_msg=key)


def test_a_state_takes_its_later_fields_by_name_and_unpacks_to_five():
    state = State(*BY_PLACE, **BY_NAME)
    expected = dict(zip(now.STATE_FIELDS, [2, [1, 1, 0], 8, 1, 250, *BY_NAME.values()], strict=True))
    by_keyword = State(**dict(zip(now.STATE_FIELDS, BY_PLACE, strict=False)), **BY_NAME)
    for same in (state, by_keyword, state._replace(), copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        assert now.state_fields(same) == expected
        slot, progress, level, usage_state, usage_wh = same
        assert (slot, progress.tolist(), level, usage_state, usage_wh) == (2, [1, 1, 0], 8, 1, 250)
        assert (len(same), same[2], same[-1]) == (5, 8, 250)
    for name in now.STATE_FIELDS:
        assert now.state_fields(state._replace(**{name: 3})) == expected | {name: 3}
    assert now.state_fields(state) == expected
    assert [getattr(State(*BY_PLACE), name) for name in BY_NAME] == [None, None, None, None, 0]
    with pytest.raises(TypeError):
        State(*BY_PLACE, no_such_field=1)


def test_a_state_keeps_its_fields_through_a_batch():
    state = State(*BY_PLACE, **BY_NAME)
    batch = state.batch()
    assert (batch.progress.shape, batch.solar_wh.shape, batch.day) == ((1, 3), (1,), 1)
    assert now.state_fields(batch.take(0)) == now.state_fields(state)
    assert batch.columns().tolist() != state._replace(solar_wh=1.0).batch().columns().tolist()


def test_readings_and_envs_give_the_same_states():
    assert holds(FACTS["real_state"], now.state_fields(now.real_state(paces_env.load_home(DAYS))))
    for name, fields in FACTS["env_states"].items():
        assert holds(fields, now.state_fields(now.env_state(name))), name


def test_a_users_policy_builds_states_and_decisions_of_a_whole_home():
    home = paces_env.load_home(DAYS)
    best = planners.make("dp", home)
    starts, move = decision = best.decide(now.real_state(home))
    assert (len(decision), decision.starts.shape, decision.move.shape) == (2, (3,), ())
    for same in (Decision(starts, move), Decision(starts=starts, move=move), pickle.loads(pickle.dumps(decision))):
        assert (same[0].tolist(), same[1], same._replace(move=9).move) == (starts.tolist(), move, 9)

    def by_hand(state):
        starts, move = best.decide(State(*state, **{name: getattr(state, name) for name in BY_NAME}))
        return Decision(starts, move)

    result = planners.evaluate(planners.from_function(by_hand, batched=True), home, days=2)
    assert result.exact
    assert result.objective == pytest.approx(best.objective)


@pytest.mark.parametrize("name", FACTS["homes"])
def test_homes_pose_the_same_problem(name):
    home = load(name)
    assert holds(FACTS["homes"][name], [home.fingerprint, planners.make("dp", home).objective])


@pytest.mark.parametrize("name", FACTS["home_dicts"])
def test_a_homes_dict_opens(name):
    assert paces_env.Home.from_dict(FACTS["home_dicts"][name]) == load(name)


@pytest.mark.parametrize("home", FACTS["baselines"])
def test_baselines_play_as_they_did(home):
    for name, figures in FACTS["baselines"][home].items():
        assert holds(figures, now.baseline_figures(name, load(home))), name


@pytest.mark.parametrize("name", FACTS["tables"])
def test_tables_open(name):
    home, figures = FACTS["tables"][name]
    assert holds(figures, now.table_figures(RELEASE / name, RELEASE / home))


def test_a_model_opens():
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    assert holds(FACTS["model"], exact_figures(planners.from_model(RELEASE / "ppo.zip", DAYS), DAYS))


def test_solve_answers_with_its_old_fields(paces):
    assert holds(FACTS["solve"], paces("solve", DAYS, "--planner", "rule", "--json").json)


@pytest.mark.parametrize("name", now.FITS)
def test_the_same_readings_give_the_same_fit(paces, tmp_path, name):
    shutil.copy(RELEASE / now.FITS[name][1], tmp_path)
    shutil.copy(RELEASE / name, tmp_path)  # A released fit may be written over.
    assert paces(*now.FITS[name], "--out", name).code == 0
    old, new = (tomllib.loads((folder / name).read_text()) for folder in (RELEASE, tmp_path))
    assert holds({key: old[key] for key in old.keys() - {"version", "source"}}, new)


def rows_are_kept(old, new):
    return all(any(holds(row, own) for own in new) for row in old)


def columns_are_kept(old, new):
    was, is_now = (next(csv.reader(path.read_text().splitlines())) for path in (old, new))
    return set(was) <= set(is_now)


def test_a_comparison_opens_and_keeps_its_fields(paces, tmp_path):
    old, new = RELEASE / "comparison", shutil.copytree(RELEASE / "comparison", tmp_path / "comparison")
    shutil.copy(HOUSE, tmp_path)
    assert paces(*now.COMPARE, "--out", new).code == 0
    before, after = (json.loads((folder / "run.json").read_text()) for folder in (old, new))
    assert paces_env.Home.from_dict(before["homes"][0]) == paces_env.load_home(HOUSE)
    assert before.keys() <= after.keys()
    assert holds(before["settings"], after["settings"])
    assert rows_are_kept(before["results"], after["results"])
    assert all(columns_are_kept(old / name, new / name) for name in ("results.csv", "seeds.csv"))


@pytest.mark.slow
def test_the_suite_goes_on_in_its_old_folder_with_the_same_results(paces, tmp_path):
    old, new = RELEASE / "suite", shutil.copytree(RELEASE / "suite", tmp_path / "suite")
    (new / "suite.json").write_text((old / "suite.json").read_text() + "\n\n")  # To see that it is written again.
    assert paces(*now.SUITE, "--out", new).code == 0
    assert not (new / "suite.json").read_text().endswith("\n\n")
    before, after = (json.loads((folder / "suite.json").read_text()) for folder in (old, new))
    assert before["format"] == after["format"]
    assert rows_are_kept(before["runs"], after["runs"])
    assert columns_are_kept(old / "runs.csv", new / "runs.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", now.GRADED)
def test_an_assignment_is_graded_to_the_same_marks(paces, tmp_path, name):
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    assert holds(FACTS["marks"][name], now.marks(paces("grade", folder, "--part", now.GRADED[name], "--json").json))
