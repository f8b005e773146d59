import numpy as np
import pytest
from homes import random_home, seeds
from hypothesis import given, settings

import planners
from experiments.real_days.observers import _auc, in_use, information_bits, leak
from paces_env import InputError, load_home
from paces_env.simulation.days import real_days, sample_days
from planners.exact.dp import DP
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.privacy.discreet import aiming
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import layers

metrics = pytest.importorskip("sklearn.metrics", reason="needs the audit extra")
WEEKS = np.arange(140) // 7


def meter_w(name, home, days, **options):
    return simulate(planners.make(name, home, **options), home, days).outcome.meter_wh


@pytest.mark.slow
def test_an_independent_meter_scores_as_the_clock_and_the_bare_meter_far_above():
    home = load_home("eco")
    usage_w, others_w = (sample_days(home, 140, seed).usage_wh for seed in (1, 2))
    labels = in_use(usage_w)
    clock, independent, bare = (leak(meter, labels, WEEKS) for meter in (None, others_w, usage_w))
    assert independent.auc == pytest.approx(clock.auc, abs=0.005)
    assert independent.information_bits == pytest.approx(independent.shuffled_bits, abs=0.01)
    assert bare.auc_interval[0] > 0.99 > clock.auc_interval[1] + 0.05
    assert bare.information_bits > 10 * bare.shuffled_bits


def test_the_observer_sees_the_whole_day():
    labels = np.repeat(np.random.default_rng(0).integers(0, 2, (140, 1)), 24, axis=1).astype(float)
    meter = np.zeros((140, 24))
    meter[:, 3], meter[:, 20] = labels[:, 0], 1 - labels[:, 0]
    assert leak(meter, labels, WEEKS).auc == 1


def test_auc_and_information_match_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, (200, 1)).astype(float)
    scores, weights = (labels + rng.normal(size=labels.shape)).round(1), rng.integers(0, 3, (1, 200))
    assert _auc(scores, labels, weights)[0] == pytest.approx(
        metrics.roc_auc_score(labels, scores, sample_weight=weights[0])
    )
    quartile = np.quantile(scores, [0.25, 0.5, 0.75]).searchsorted(scores[:, 0])
    assert information_bits(scores, labels) == pytest.approx(
        metrics.mutual_info_score(labels[:, 0], quartile) / np.log(2)
    )


def test_use_is_judged_against_each_plugs_own_standby():
    np.testing.assert_equal(in_use(np.array([27, 28, 27, 120, np.nan])), [0, 0, 0, 1, np.nan])


@given(seeds)
@settings(max_examples=60)
def test_the_dp_with_an_aim_earns_what_it_promises(seed):
    home, rng = random_home(seed), np.random.default_rng(seed)
    aim_wh = home.rules.reference_wh + rng.uniform(-1, 1, home.slots) * home.rules.band_wh
    solution = solve(aiming(Problem.of(home), aim_wh, 0.3))
    earned = sum(
        layer.probability @ (layer.effect.outcome.cost + 0.3e-3 * np.abs(layer.effect.outcome.meter_wh - aim))
        for layer, aim in zip(layers(DP(home, solution), home), aim_wh, strict=True)
    )
    assert earned == pytest.approx(solution.objective, abs=1e-10)


@pytest.fixture
def plain():
    """A lossless 1 kWh battery, half full, with a reference of 200 W and no appliances."""
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "max_charge_w": 500, "max_discharge_w": 500}
    return load_home("eco").with_capacity(1000).replace(appliances=(), reference_w=200, **lossless)


def test_best_effort_holds_the_last_reading_until_it_cannot(plain):
    meter = meter_w("best-effort", plain, real_days(plain, [400] * 24))[0]
    assert meter[:5] == pytest.approx([200, 200, 300, 400, 400], abs=13)


def test_nill_recovers_when_empty_and_when_full(plain):
    hungry, quiet = meter_w("nill", plain, real_days(plain, [[400] * 24, [100] * 24]))
    assert hungry[:7].tolist() == [200, 200, 650, 650, 650, 300, 300]
    assert quiet[:7].tolist() == [200] * 5 + [75, 75]


def test_lazy_stepping_reads_multiples_of_the_rate(plain):
    meter = meter_w("lazy-stepping", plain, sample_days(plain, 50))
    assert np.abs(meter - 500 * np.round(meter / 500)).max() <= 25
    assert (np.abs(np.diff(meter)) > 100).mean() < 0.5


@pytest.mark.slow
def test_discreets_dial_trades_bill_for_leakage():
    home = load_home("eco")
    days = sample_days(home, 140, seed=3)
    best, off, on = (simulate(planners.make(name, home), home, days) for name in ("dp", "discreet@0", "discreet"))
    np.testing.assert_equal(off.outcome, best.outcome)
    labels = in_use(days.usage_wh)
    clock, open_auc, hidden_auc = (
        leak(m, labels, WEEKS).auc for m in (None, best.outcome.meter_wh, on.outcome.meter_wh)
    )
    assert hidden_auc - clock < (open_auc - clock) / 2
    assert best.net_bill.mean() < on.net_bill.mean() < 1.1 * best.net_bill.mean()
    with pytest.raises(InputError, match="dial"):
        planners.make("discreet@2", home)


@given(seeds)
@settings(max_examples=15)
def test_privacy_planners_run_on_any_home(seed):
    home = random_home(seed)
    days = sample_days(home, 20)
    bound = simulate(planners.make("hindsight", home), home, days).objective
    for name in ("discreet", "flat", "best-effort", "nill", "lazy-stepping"):
        assert (simulate(planners.make(name, home), home, days).objective >= bound - 1e-12).all()


@pytest.mark.slow
def test_audit_on_simulated_days(paces, tmp_path):
    result = paces("audit", "--planners", "asap,flat,static", "--days", 70, "--json").json
    rows = result["planners"]
    assert result["clock_only_auc"] <= rows["flat"]["auc"] < rows["asap"]["auc"] <= result["bare_auc"]
    assert result["clock_only_auc"] <= result["daily_total_auc"] < result["bare_auc"]
    assert rows["static"]["auc"] is None
    assert "daily total," in (tmp_path / "results/audit/audit.csv").read_text(encoding="utf-8")
    assert (tmp_path / "results/audit/bill-against-leakage.png").exists()
    assert paces("audit", "--days", 5).refused("too few")
    assert paces("audit", "--target", "tv").refused("--target")


@pytest.mark.slow
def test_the_comparison_report_shows_leakage(paces, tmp_path):
    assert paces("compare", "--planners", "dp,flat", "--days", 42, "--workers", 1).code == 0
    assert ': bill-against-leakage" src=' in (tmp_path / "results/compare/report.html").read_text()
