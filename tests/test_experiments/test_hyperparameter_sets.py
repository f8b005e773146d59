"""The flag `--hyperparameters`, and how reports name the set that each agent used."""

from dataclasses import replace

import pytest

import planners
from experiments.commands.compare import RunOptions
from experiments.compare.job_list import make_jobs
from experiments.compare.summary import summarise
from experiments.compare.words import planner_descriptions
from experiments.reports.hyperparameters import set_sentences
from experiments.suite.run import run_suite
from experiments.suite.tasks import FULL, HARD, STANDARD
from paces_env import load_home
from planners.rl.budgets import AGENT_STEPS


def test_the_chosen_set_reaches_training_and_the_report(tmp_path, monkeypatch):
    train = pytest.importorskip("planners.rl.train", reason="needs the rl extra")
    models, make = [], planners.make

    def recorded(*arguments, **options):
        models.append(getattr(policy := make(*arguments, **options), "model", None))
        return policy

    monkeypatch.setattr(planners, "make", recorded)
    running = RunOptions(steps=50, days=2, workers=1, hyperparameters="devices")
    _, records = running.run([load_home("tiny")], ["ppo", "dp"], tmp_path)
    assert [model.gae_lambda for model in models if isinstance(model, train.PPO)] == [0.85]
    ppo, dp = planner_descriptions([summarise([record]) for record in records])
    assert "On tiny, ppo used the hyperparameter set 'devices'" in ppo
    assert "paired episodes and the SOAP optimiser to plain PPO" in ppo
    assert "hyperparameter" not in dp


def test_a_job_is_redone_under_another_set():
    default, band, daily = (
        make_jobs([load_home("tiny")], ["ppo"], [0], steps=50, days=2, hyperparameters=name)[0].key
        for name in (None, "band", "daily")
    )
    assert default == band != daily


def test_each_hard_task_names_its_set_and_what_that_adds():
    uses = [(task.default_hyperparameters, task.name) for task in HARD.tasks]
    daily, spot, private, rest = set_sentences("ppo", uses)
    assert rest.startswith("On Commute, Heat and Homes, ppo used the hyperparameter set 'devices'")
    assert ["SOAP" in each for each in (daily, spot, private, rest)] == [True, False, False, True]
    assert "paired" not in set_sentences("ppo", [("band", "Eco")])[0]
    assert set_sentences("sac", uses)[0].endswith("added reward shaping to plain SAC.")


def test_the_suite_gives_ppo_one_set_on_the_hard_tasks_unless_another_is_named(monkeypatch, tmp_path):
    def sets(jobs, *_):
        raise LookupError([job.hyperparameter_set for job in jobs if job.steps])

    monkeypatch.setattr("experiments.suite.run.run_jobs", sets)
    tasks = STANDARD.named(["solar", "private"])
    for named, used in ((None, ["no-band", "no-band", "categorical", "band-solar"]), ("daily", ["daily"] * 4)):
        with pytest.raises(LookupError) as raised:
            run_suite(["ppo", "sac"], tasks, replace(FULL, seeds=1), tmp_path, 1, None, STANDARD, named)
        assert raised.value.args == (used,)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [("solve", "tiny", "--planner", "ppo"), ("audit", "--home", "tiny", "--planners", "ppo", "--days", "70")],
    ids=["solve", "audit"],
)
def test_a_command_that_trains_an_agent_names_its_set(command, paces, monkeypatch):
    pytest.importorskip("planners.rl.train", reason="needs the rl extra")
    pytest.importorskip("sklearn", reason="needs the audit extra")
    monkeypatch.setitem(AGENT_STEPS, "ppo", 50)
    assert "On tiny, ppo used the hyperparameter set 'band'" in " ".join(paces(*command).out.split())


def test_a_set_that_is_unknown_or_unused_is_refused(paces):
    assert paces("compare", "tiny", "--planners", "dp", "--hyperparameters", "dayly").refused("no set", "daily")
    assert paces("suite", "--agents", "mpc", "--hyperparameters", "daily").refused("none of these planners")
