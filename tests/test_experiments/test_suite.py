import csv
import json
import re
import statistics
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import planners
from experiments.suite.experience import experience_sections
from experiments.suite.gaps import are_level
from experiments.suite.results import (
    REFERENCES,
    SHIPPED,
    Run,
    interquartile_mean,
    load_runs,
    median_score,
    on_scale,
    save_runs,
    summarise,
)
from experiments.suite.run import show_suite
from experiments.suite.tasks import FULL, HARD, STANDARD, TASKS
from paces_env import InputError
from paces_env.tasks.task import Task

PAGE, README = (
    (Path(__file__).parents[2] / name).read_text(encoding="utf-8").replace("−", "-")
    for name in ("docs/results/suite.md", "README.md")
)
WHOLE = pytest.mark.parametrize("task", TASKS[2:], ids=lambda task: task.name)
SETS = pytest.mark.parametrize("chosen", [STANDARD, HARD], ids=lambda chosen: chosen.name)
AGENTS = """
import gymnasium as gym
import numpy as np
import planners

def best(home):
    return planners.make("dp", home)

def wrapped(home, seed, steps):
    env = gym.wrappers.FrameStackObservation(gym.make("PACES-v0", home=home), 2)
    return (lambda stack: np.zeros(env.action_space.shape, np.float32)), env
"""
FAMILY_AGENTS = """
import gymnasium as gym
import numpy as np
import planners

def thermostat(rows):
    return np.where(np.stack([rows[..., 29] < 0.45, rows[..., 30] < 0.5, rows[..., 33] < 0], axis=-1), 1.0, -1.0)

def best(home):
    return planners.make("dp", home)

def exact(home, env_id):
    return planners.from_agent(thermostat, gym.make(env_id))

def played(home, env_id):
    return (lambda stack: thermostat(stack[-1])), gym.wrappers.FrameStackObservation(gym.make(env_id), 2)

def elsewhere(home):
    return (lambda row: np.zeros(3)), gym.make("PACES-v0", home=home)
"""


def run(task, seed, score):
    return Run("agent", task, seed, 10, 2 - score, 0.0, 1.0, 2.0, None, [])


def shipped(chosen):
    ids = {task.env_id for task in chosen.tasks}
    return on_scale([each for each in load_runs(SHIPPED) if each.task in ids], chosen.zeros)


def shipped_agents(chosen):
    """The shipped runs of each agent that has run every task of the set."""
    runs = shipped(chosen)
    agents = {name: [each for each in runs if each.agent == name] for name in {each.agent for each in runs}}
    whole = {name for name, own in agents.items() if len({each.task for each in own}) == len(chosen.tasks)}
    return {name: agents[name] for name in whole - set(REFERENCES)}


def tables(page, heading):
    """Each table of a page whose header begins so, as its rows by their first cell."""
    found = []
    for text in re.findall(rf"^\| {heading} \|.*?\n\n", page, re.DOTALL | re.MULTILINE):
        header, _, *rows = ([cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in text.strip().splitlines())
        found.append({row[0]: dict(zip(header, row, strict=True)) for row in rows})
    return found


@WHOLE
def test_each_task_leaves_room_above_the_optimum_and_ships_its_true_values(task):
    rule = planners.evaluate(planners.make("rule", task.home), task.home, days=14)
    assert rule.exact
    assert rule.gap > 0.05
    runs = [each for each in load_runs(SHIPPED) if each.task == task.env_id]
    assert runs
    for each in runs:
        assert (each.rule, each.optimum) == pytest.approx((rule.objective, rule.optimum), rel=1e-9)


@WHOLE
@pytest.mark.slow
def test_the_setpoint_can_play_within_a_hundredth_of_the_optimum(task):
    envs = gym.make_vec(task.env_id, 50)
    result = planners.evaluate_agent(planners.as_agent(planners.make("dp", task.home), envs), envs, days=700)
    assert result.objective_interval[1] < 1.01 * result.optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chosen", "name", "least"), [(STANDARD, "solar", 0.4), (HARD, "commute", 0.7)], ids=["adam", "soap"]
)
def test_a_short_training_earns_much_of_a_tasks_room(chosen, name, least):
    """The shipped results are stored, so they cannot show that training still learns."""
    pytest.importorskip("sb3_contrib", reason="needs the rl extra")
    from planners.rl.soap import Soap

    home, untrained = chosen.named([name])[0].home, []
    rule = planners.evaluate(planners.make("rule", home), home, days=2)

    def score(policy):
        return (rule.objective - planners.evaluate(policy, home, days=2).objective) / (rule.objective - rule.optimum)

    def watch(policy, done, steps):
        assert isinstance(policy.model.policy.optimizer, Soap) == (chosen is HARD)
        if not untrained:
            untrained.append(score(policy))

    trained = score(planners.make("ppo", home, seed=0, steps=25_000, watch=watch))
    assert untrained[0] < least < trained < 1


@SETS
def test_shipped_agents_follow_the_protocol(chosen):
    runs = shipped(chosen)
    seeds = {"ppo": (5, 3), "ppo-default": (5, 0), "sac": (3, 1)}  # on the standard tasks, and on the others
    for agent in (*seeds, "mpc", "mpc-margin", "timer"):
        found = [(each.task, each.seed, each.steps) for each in runs if each.agent == agent]
        assert found == [
            (task.env_id, seed, FULL.steps if agent in seeds else None)
            for task in chosen.tasks
            for seed in (range(seeds[agent][task not in TASKS]) if agent in seeds else [None])
        ]
    assert all(0 < each.score < 1 for each in runs if each.agent == "ppo")
    if chosen is HARD:
        assert {each.hyperparameter_set for each in runs if each.agent == "ppo"} == {"categorical"}


def test_the_shipped_curves_end_at_the_shipped_scores_and_the_docs_say_when_they_beat_the_timer():
    agents = shipped_agents(HARD)
    for each in (each for runs in agents.values() for each in runs if each.checkpoints):
        assert all(point["exact"] for point in each.checkpoints)
        assert each.checkpoints[-1]["gap"] == pytest.approx(each.gap)
    (section,) = experience_sections(agents, list(HARD.tasks))
    in_docs = tables(PAGE, r"Days to beat the timer \(seeds\)")[0]
    assert {name: cells for name, *cells in section.rows} == {
        name: [row[task.name] for task in HARD.tasks] for name, row in in_docs.items()
    }
    assert "-" not in [*in_docs["ppo"].values(), *in_docs["model-based@3000"].values()]


def test_the_shipped_model_based_runs_are_exact_and_cover_five_seeds_of_the_hard_set():
    agents = shipped_agents(HARD)
    for days in (30, 365, 3000):
        runs = agents[f"model-based@{days}"]
        assert [(each.task, each.seed) for each in runs] == [(t.env_id, seed) for t in HARD.tasks for seed in range(5)]
        assert all(each.error < 1e-9 < each.gap for each in runs)


@SETS
def test_the_docs_give_the_shipped_scores(chosen):
    rows = tables(PAGE, "Agent")[chosen is STANDARD]
    agents = {name: runs for name, runs in shipped_agents(chosen).items() if name not in chosen.zeros}
    assert set(rows) == set(agents)
    for name, runs in agents.items():
        found, row = summarise(runs, floored=chosen is HARD), rows[name]
        scores = [found["by_task"][task.env_id] for task in chosen.tasks]
        assert [row[task.name] for task in chosen.tasks] == [f"{score:.2f}" for score in scores]
        assert (row["Score"], row["Median"]) == (f"{found['score']:.2f}", f"{statistics.median(scores):.2f}")
        seeded, worst = found["seeds"] > 1, found["worst"]
        assert row["95% interval"] == ("{:.2f} to {:.2f}".format(*found["interval"]) if seeded else "exact")
        if chosen is HARD:
            interval = ", {:.2f} to {:.2f}".format(*worst["interval"]) if seeded else ""
            assert row["Worst task"] == worst["task"].split("-")[1] + interval


@pytest.mark.parametrize(
    ("page", "place", "chosen", "size"),
    [(PAGE, 0, HARD, 9 * 6), (PAGE, 1, STANDARD, 6 * 4), (README, 0, HARD, 5 * 6)],
    ids=["hard", "standard", "readme"],
)
def test_the_docs_give_the_shipped_gaps(page, place, chosen, size):
    runs, checked = load_runs(SHIPPED), 0
    for name, row in tables(page, "Above the optimum")[place].items():
        for task in (task for task in chosen.tasks if task.name in row):
            gaps = [r.objective / r.optimum - 1 for r in runs if (r.agent, r.task) == (name, task.env_id)]
            words = f"{np.mean(gaps):.2%}" if gaps else "not run"
            assert row[task.name] == ("<0.01%" if words == "0.00%" else words)
            checked += 1
    assert checked == size


def test_the_readme_gives_the_shipped_scores_and_medians():
    quoted = re.findall(r"`([\w@-]+)` (?:has )?(\d\.\d\d) \([a-z ]*(\d\.\d\d)\)", " ".join(README.split()))
    assert len(quoted) == 4
    for name, score, median in quoted:
        found = summarise(shipped_agents(HARD)[name], floored=True)
        assert (score, median) == (f"{found['score']:.2f}", f"{median_score(found):.2f}")


def test_the_output_leads_with_the_gaps_and_the_winners_that_the_docs_name(tmp_path, capsys, monkeypatch):
    written = []
    monkeypatch.setattr("experiments.suite.run.write_report", lambda *arguments: written.extend(arguments))
    found = show_suite([], list(HARD.tasks), FULL, tmp_path, HARD)
    words = " ".join(capsys.readouterr().out.split())
    _, _, (gaps, overall, *_), _, verdict = written
    assert words.startswith(f"{verdict} {gaps.title} agent Daily")
    assert verdict.startswith("The agent closest to the optimum is model-based@3000 on every task.")
    assert "knows the equipment and the cost rule, and PPO does not" in verdict
    assert "is ppo on Daily and Private; mpc on Spot, Commute, Heat and Homes." in verdict
    assert "model-based@365 is ahead on Spot, Private, Commute and Heat; level on Daily and Homes." in words
    assert "model-based@30 is ahead on Private and Heat; level on Commute and Homes; behind on Daily and Spot." in words
    in_docs = tables(PAGE, "Above the optimum")[0]
    assert {name: cells for name, *cells in gaps.rows} == {
        name: [row[task.name] for task in HARD.tasks] for name, row in in_docs.items() if name != "ppo-default"
    }
    seeds = {row[0]: row[-1] for row in overall.rows}
    assert (seeds["model-based@30"], seeds["ppo"], seeds["sac"], seeds["mpc"]) == ("5", "3 to 5", "1 to 3", "1")
    medians = {row[0]: row[overall.header.index("median")] for row in overall.rows}
    assert medians == {"timer": "0.00"} | {name: row["Median"] for name, row in tables(PAGE, "Agent")[0].items()}
    assert set(found["agents"]["ppo"]) == {"score", "interval", "worst", "by_task", "seeds", "steps"}


def test_the_verdict_opens_with_the_gaps_of_the_users_agent(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("experiments.suite.run.write_report", lambda *arguments: None)
    runs = [run(task.env_id, 0, score) for task, score in zip(TASKS, (0.5, 0.999, -1), strict=False)]
    show_suite(runs, list(TASKS[:3]), FULL, tmp_path)
    words = " ".join(capsys.readouterr().out.split())
    assert words.startswith("The agent agent costs 0.10% more than the optimal policy on Daily, where it comes closest")
    assert "and 200.00% more on Solar." in words
    assert "its median over tasks is 0.50." in words
    assert "is timer (shipped) on Eco; agent on Daily; mpc-margin (shipped) on Solar." in words


def test_agents_are_level_only_within_the_luck_of_their_seeds_or_simulated_days():
    task = TASKS[0]
    exact = [replace(run(task.env_id, None, 0.5), agent="mpc")]
    assert are_level(exact, [run(task.env_id, seed, 0.35 + seed / 10) for seed in range(5)], task)
    assert not are_level(exact, [run(task.env_id, seed, 0.55 + seed / 10) for seed in range(5)], task)
    assert are_level(exact, [replace(run(task.env_id, 0, 0.6), error=0.06)], task)
    assert not are_level(exact, [replace(run(task.env_id, 0, 0.6), error=0.04)], task)


@pytest.mark.parametrize(
    "task", [task for task in HARD.tasks if task.name in ("Spot", "Private", "Commute")], ids=lambda task: task.name
)
def test_a_hard_task_leaves_room_above_its_shipped_timer(task):
    timer = planners.evaluate(planners.make("timer", task.home), task.home)
    assert timer.gap > 0.05
    zero = next(each.rule for each in shipped(HARD) if each.task == task.env_id)
    assert zero == pytest.approx(
        timer.objective, rel=0.01
    )  # Another machine's rounding may steer the search elsewhere.


def test_the_interquartile_mean_is_scipys_trimmed_mean():
    for count in (4, 8, 28):
        scores = np.random.default_rng(count).normal(size=count)
        assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25))


@pytest.mark.parametrize("seeds", [1, 3, 5])
def test_the_interquartile_mean_does_not_depend_on_the_number_of_equal_seeds(seeds):
    scores = np.repeat([-70, -7, 1, 2, 3, 4, 50], seeds)
    assert interquartile_mean(scores) == pytest.approx((-7 / 4 + 1 + 2 + 3 + 4 / 4) / 3.5)


def test_more_seeds_do_not_shrink_the_luck_of_the_days_that_they_share():
    low, high = summarise([replace(run("a", seed, 0.5), error=0.1) for seed in range(5)])["interval"]
    assert (low, high) == pytest.approx((0.5 - 0.196, 0.5 + 0.196), abs=0.015)


def test_without_seeds_only_a_built_in_planner_has_an_interval():
    assert summarise([run("a", None, 0.5)])["interval"] is None
    assert summarise([replace(run("a", None, 0.5), agent="mpc", error=0.1)])["interval"]


@pytest.mark.parametrize(("seeds", "doubt"), [(5, None), (10, None), (2, "do not cite"), (None, "takes no seed")])
def test_the_verdict_says_when_a_score_cannot_be_cited(seeds, doubt, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("experiments.suite.run.write_report", lambda *arguments: None)
    runs = [run(task.env_id, seed, 0.5) for task in TASKS for seed in (range(seeds) if seeds else [None])]
    show_suite(runs, list(TASKS), replace(FULL, seeds=seeds or 5), tmp_path)
    words = " ".join(capsys.readouterr().out.split())
    assert [each for each in ("do not cite", "takes no seed") if each in words] == [doubt] * bool(doubt)


def test_the_verdict_says_how_many_days_a_rough_score_needs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("experiments.suite.run.write_report", lambda *arguments: None)
    runs = [replace(run(task.env_id, 0, 0.5), error=0.02 if task.name == "Spot" else 0.01) for task in TASKS]
    show_suite(runs, list(TASKS), replace(FULL, days=4000), tmp_path)
    words = " ".join(capsys.readouterr().out.split())
    assert "On Spot a run's score is estimated by simulation, and accurate only to ±0.04." in words
    assert "It takes about 16,000 days" in words
    assert "do not cite" not in words


def test_an_agent_that_is_shown_the_future_gets_no_score(paces, tmp_path):
    (tmp_path / "peeking.py").write_text("import planners\nbuild = lambda home: planners.make('hindsight', home)")
    ran = paces("suite", "--quick", "--agents", "peeking:build", "--tasks", "solar", "--workers", 1, "--out", "out")
    assert ran.refused("peeking:build", "future")


@pytest.mark.slow
def test_the_shipped_page_leaves_the_users_report_alone(paces, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    found = paces("suite", "--agents", "none", "--quick", "--tasks", "car", "--out", ".", "--json").json
    assert found["protocol"]["steps"] == FULL.steps
    assert (tmp_path / "report.html").read_text() == "mine"
    assert (tmp_path / "shipped/report.html").exists()


def test_the_bootstrap_draws_seeds_within_each_task():
    alike = summarise([run(task, seed, score) for task, score in (("a", 0.2), ("b", 0.8)) for seed in range(4)])
    assert alike["interval"] == pytest.approx([0.5, 0.5])
    low, high = summarise([run(task, seed, seed / 3) for task in "ab" for seed in range(4)])["interval"]
    assert 0.1 < low < 0.35 < 0.65 < high < 0.9
    assert summarise([run("a", 0, 0.2), run("b", 0, 0.8)])["interval"] is None


def test_results_open_again_and_other_files_are_refused(tmp_path):
    path, runs = tmp_path / "suite.json", [run("a", 0, 0.25)]
    save_runs(path, runs)
    assert load_runs(path) == runs
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    with pytest.raises(InputError, match=r"[Uu]pgrade"):
        load_runs(path)
    path.write_text("[]")
    with pytest.raises(InputError, match=r"suite\.json"):
        load_runs(path)


@pytest.mark.slow
def test_a_users_agents_stand_among_the_shipped_ones_and_a_run_resumes(paces, tmp_path):
    (tmp_path / "suite_agents.py").write_text(AGENTS)
    command = ["suite", "--quick", "--agents", "suite_agents:best,suite_agents:wrapped", "--tasks", "solar"]
    command += ["--workers", 1, "--out", "out"]
    agents = paces(*command, "--json").json["agents"]
    assert agents["suite_agents:best"]["score"] == pytest.approx(1)
    # A setpoint of zero is the self-use rule, here found by simulation.
    assert agents["suite_agents:wrapped"]["interval"][0] < 0 < agents["suite_agents:wrapped"]["interval"][1]
    assert "ppo (shipped)" in agents
    assert len(list(csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines()))) == 4
    jobs = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/jobs").iterdir()}
    assert "do not cite" in " ".join(paces(*command).out.split())
    assert {path: path.stat().st_mtime_ns for path in jobs} == jobs


def test_an_unknown_task_is_refused_with_the_nearest(paces):
    assert paces("suite", "--tasks", "solr").refused("--tasks", "solar")
    assert paces("suite", "--tasks", "heat").refused("--tasks", "--set hard")


def test_the_hard_sets_number_floors_each_run_and_its_worst_task_does_not():
    runs = [run("a", 0, -100), run("a", 1, 0.5), run("b", 0, 0.75), run("b", 1, 0.75)]
    found = summarise(runs, floored=True)
    assert found["score"] == pytest.approx(((-1 + 0.5) / 2 + 0.75) / 2)
    assert found["interval"] == pytest.approx([(-1 + 0.75) / 2, (0.5 + 0.75) / 2])
    assert found["worst"] == {"task": "a", "score": pytest.approx(-49.75), "interval": pytest.approx([-100, 0.5])}


def test_zero_is_the_better_of_the_timer_and_the_rule_on_each_task():
    timers = [replace(run(task, None, score), agent="timer") for task, score in (("a", 0.5), ("b", -1))]
    agents = [replace(run(task, 0, 0.75), curve=[[5, 0.5]]) for task in "abc"]
    found = on_scale([*agents, *timers], ("rule", "timer"))
    assert [(each.task, each.score) for each in found] == [("a", 0.5), ("b", 0.75), ("a", 0), ("b", -1)]
    assert [each.curve for each in found[:2]] == [[[5, 0]], [[5, 0.5]]]


@pytest.mark.slow
@pytest.mark.long
def test_agents_run_on_a_family_with_other_seeds_and_homes(paces, tmp_path):
    (tmp_path / "family_agents.py").write_text(FAMILY_AGENTS)
    command = ["suite", "--set", "hard", "--quick", "--tasks", "heat", "--workers", 1, "--out", "out", "--seeds", 1]
    command += ["--first-seed", 100, "--split", "validation", "--steps", 2000, "--days", 350, "--agents"]
    agents = paces(*command, "dp,ppo,family_agents:best,family_agents:exact,family_agents:played", "--json").json[
        "agents"
    ]
    assert agents["family_agents:best"]["score"] == pytest.approx(1)
    runs = {each.agent: each for each in load_runs(tmp_path / "out/suite.json")}
    optima = [planners.make("dp", home).objective for home in Task.of(family="heat").split("validation")[:7]]
    assert (runs["ppo"].seed, runs["ppo"].error, runs["ppo"].optimum) == pytest.approx((100, 0, np.mean(optima)))
    exact, played = runs["family_agents:exact"], runs["family_agents:played"]
    assert exact.error < 1e-9 < played.error
    assert played.objective == pytest.approx(exact.objective, abs=4 * played.error)
    assert paces(*command, "family_agents:elsewhere").refused("PACES-Heat-v0")
