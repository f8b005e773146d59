"""Leakage in bits in `paces audit` and `paces compare`, and the best observer against the audit's classifiers."""

import csv
import sys

import numpy as np
import pytest
from homes import CASES
from scipy import stats

import planners
from experiments.compare.summary import _mean_bits
from experiments.leakage.words import band_verdict
from experiments.real_days import observers
from paces_env import load_home
from paces_env.simulation.days import sample_days
from planners.information.meter import Meter
from planners.information.observer import Episodes, Observer, exogenous_paths
from planners.scoring.evaluation import simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "planner", "count"),
    [
        ("eco", "dp", 140),
        *(pytest.param("eco", planner, 560, marks=pytest.mark.long) for planner in ("dp", "asap", "flat")),
        pytest.param("private", "dp", 560, marks=pytest.mark.long),
    ],
)
def test_no_classifier_of_the_audit_beats_the_best_observer(name, planner, count):
    pytest.importorskip("sklearn")
    home, meter = load_home(name), Meter()
    policy, days = planners.make(planner, home), sample_days(home, count)
    meter_wh = simulate(policy, home, days).outcome.meter_wh
    episodes = Episodes(exogenous_paths(home, days), meter_wh, meter.read(meter_wh, np.random.default_rng(0)))
    used = observers.in_use(days.usage_wh)
    in_use = home.exogenous.levels.usage_wh >= days.usage_wh[used == 1].min()
    scores = (Observer(policy, home, meter).posterior(episodes) * in_use).sum(axis=2)
    best_auc = stats.mannwhitneyu(scores[used == 1], scores[used == 0]).statistic / used.sum() / (1 - used).sum()
    trained = observers.leak(episodes.readings_wh, used, np.arange(count) // 7)
    assert trained.auc < best_auc
    assert scores.mean() == pytest.approx(used.mean(), abs=0.03)


def test_audit_gives_bits_without_the_audit_extra(paces, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    ran = paces("audit", "--bits", "--home", "tiny", "--planners", "dp,nill", "--days", 50, "--noise-wh", 10, "--json")
    found, home = ran.json, load_home("tiny")
    policy = planners.make("dp", home)
    leak, result = planners.leakage(policy, home, noise_wh=10, days=50), planners.evaluate(policy, home)
    row = found["planners"]["dp"]
    assert (row["bits"], row["bits_low"], row["bits_high"], row["share"]) == (leak.bits, *leak.interval, leak.share)
    assert row["cost"] == pytest.approx(result.objective - home.penalty_per_kwh * result.excess_wh / 1000)
    assert "has memory" in found["planners"]["nill"]["reason"]
    assert [each["bits"] for each in found["bands"] if each["band_w"] == home.band_w] == [leak.bits]
    assert found["front"][0]["cost"] == pytest.approx(found["bands"][-1]["cost"])
    assert max(map(len, ran.err.splitlines())) <= 80
    written = {path.name for path in (tmp_path / "results/audit").iterdir()}
    assert written == {"bits.csv", "cost-against-bits.png", "observer-dp.png", "report.html"}


def test_audit_gives_bits_for_a_home_without_a_band(paces):
    ran = paces("audit", "--bits", "--home", CASES / "leakage/home-01.toml", "--planners", "asap", "--days", 20)
    assert ran.code == 0, ran.err
    assert "asap reveals least" in " ".join(ran.out.split())
    assert "band" not in ran.out


def test_audit_refuses_flags_that_it_would_ignore(paces):
    assert paces("audit", "--noise-wh", 5).refused("Add --bits")
    assert paces("audit", "meter.csv", "--bits").refused("paces fit")
    assert paces("audit", "--bits", "--resolution-wh", 0).refused("resolution_wh")


def test_compare_adds_the_bits_of_planners_and_learners(paces, tmp_path):
    arguments = "compare", "tiny", "--planners", "dp,model-based@3,nill", "--seeds", 2, "--days", 20, "--workers", 1
    ran = paces(*arguments, "--bits", "--json")
    rows = ran.json["planners"]
    assert rows["dp"]["bits"] == planners.leakage(planners.make("dp", "tiny"), "tiny", days=20).bits
    each = [planners.leakage(planners.make("model-based@3", "tiny", seed=s), "tiny", days=20).bits for s in (0, 1)]
    assert rows["model-based@3"]["bits"] == pytest.approx(np.mean(each))
    assert rows["nill"]["bits"] is None
    assert "nill could not be measured" in ran.err
    with (tmp_path / "results/compare/results.csv").open(encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["bits"]) == rows["dp"]["bits"]


def test_seeds_that_agree_keep_their_sampling_error():
    seed = {"bits": 5.0, "bits_low": 4.0, "bits_high": 6.5}
    assert _mean_bits([seed, seed]) == seed


@pytest.mark.parametrize(
    ("bits", "words"), [(5, "lowers the leakage by 3.00 bits"), (7.5, "makes no difference"), (10, "raises the")]
)
def test_the_verdict_on_a_band_follows_the_intervals(bits, words):
    def row(bits):
        return {"bits": bits, "bits_low": bits - 0.5, "bits_high": bits + 0.5, "entropy_bits": 20, "cost": 1}

    assert words in band_verdict(row(bits), row(8))
