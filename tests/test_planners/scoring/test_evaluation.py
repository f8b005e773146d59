import subprocess
import sys

import numpy as np
import pytest
from homes import case, random_home, seeds
from hypothesis import given, settings

import planners
from paces_env import Decision, InputError, load_home
from paces_env.simulation.days import model_days, sample_days
from planners.scoring.certificate import own_mean_reach_wh
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import layers
from planners.scoring.regret import step_regret


def every_day(policy, home):
    states, probabilities = zip(*home.usage.all_days(), strict=True)
    return simulate(policy, home, model_days(home, states)), np.array(probabilities)


@given(seeds)
def test_exact_figures_equal_the_sum_over_all_days(seed):
    home = random_home(seed)
    policy = planners.make("random", home, seed=seed)
    trace, probabilities = every_day(policy, home)
    result = planners.evaluate(policy, home, days=2)
    assert result.exact
    assert [result.objective, result.bill, result.excess_wh, result.breach_probability] == pytest.approx(
        [probabilities @ values for values in (trace.objective, trace.bill, trace.excess_wh, trace.excess_wh > 0)]
    )


@given(seeds)
def test_the_certificate_finds_the_worst_of_all_days(seed):
    home = random_home(seed)
    policy = planners.make("random", home, seed=seed)
    trace, _ = every_day(policy, home)
    certificate = planners.certify(policy, home)
    assert certificate.worst_excess_wh == pytest.approx(trace.excess_wh.max())
    assert certificate.usage_states in dict(home.usage.all_days())
    assert simulate(policy, home, model_days(home, certificate.usage_states)).excess_wh[0] == pytest.approx(
        trace.excess_wh.max()
    )
    meter_wh = trace.outcome.meter_wh
    assert own_mean_reach_wh(policy, home) == pytest.approx(np.abs(meter_wh.T - meter_wh.mean(axis=1)).max(), abs=1e-9)


@given(seeds)
@settings(max_examples=50)
def test_regrets_add_up_to_the_gap(seed):
    home = random_home(seed)
    policy, best = planners.make("rule", home), planners.make("dp", home)
    regrets = [
        (step_regret(best.solution, layer.state, layer.effect), layer.probability) for layer in layers(policy, home)
    ]
    assert min(regret.min() for regret, _ in regrets) > -1e-12
    lost = planners.evaluate(policy, home, days=2).objective - best.objective
    assert sum(regret @ probability for regret, probability in regrets) == pytest.approx(lost, abs=1e-10)


@given(seeds)
@pytest.mark.slow
def test_a_shielded_policy_never_breaches_and_a_safe_one_is_unchanged(seed):
    home = random_home(seed)
    try:
        robust = planners.make("robust", home)
    except planners.Infeasible as error:
        home = home.replace(band_w=error.least_band_w)
        robust = planners.make("robust", home)
    for name in ("random+shield", "asap+shield"):
        assert planners.evaluate(planners.make(name, home), home, days=2).breach_probability == 0
    assert planners.evaluate(planners.shield(robust, home), home, days=2).objective == pytest.approx(robust.objective)


class Restless:
    def reset(self, count, rng):
        self.rng = rng

    def decide(self, state):
        return Decision(self.rng.random(state.progress.shape) < 0.3, self.rng.integers(-50, 50, len(state.level)))


def test_a_policy_with_memory_is_simulated_and_can_be_shielded():
    result = planners.evaluate(Restless(), "eco")
    assert not result.exact
    assert result.objective_interval[0] < result.objective < result.objective_interval[1]
    assert result == planners.evaluate(Restless(), "eco")
    shielded = planners.evaluate(planners.shield(Restless(), "eco"), "eco")
    assert (result.breach_probability, shielded.breach_probability, shielded.exact) == (1, 0, False)
    with pytest.raises(InputError, match="simulated"):
        planners.certify(Restless(), "eco")


def test_undeclared_randomness_is_not_called_exact():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="reset"):
        result = planners.evaluate(planners.from_function(lambda state: (True, rng.integers(9))), "paper", days=5)
    assert not result.exact


def test_a_function_becomes_a_policy():
    home = load_home("paper")
    asap = planners.evaluate(planners.make("asap", home), home)
    assert planners.evaluate(planners.from_function(lambda state: ([1, 1, 1], 0)), home) == asap
    assert planners.evaluate(planners.from_function(lambda state: (True, 0), batched=True), home) == asap


@pytest.mark.parametrize("answer", [None, ([1], 0, 0), ([1, 1], 0), ([1, 1, 1], np.nan), ([1, 1, 1], 0.5)])
def test_a_malformed_decision_is_refused(answer):
    with pytest.raises(InputError, match="decision"):
        planners.evaluate(planners.from_function(lambda state: answer), "paper")


@pytest.mark.parametrize("name", ["dp", "rule", "static", "asap+shield"])
@pytest.mark.parametrize(
    "change",
    [{"slot": 10**9}, {"progress": [-(10**9), 0, 0]}, {"level": 751}, {"usage_state": 9}, {"usage_wh": [1, 2]}],
)
def test_a_state_outside_the_home_never_reaches_a_kernel(name, change):
    with pytest.raises(InputError, match=next(iter(change))):
        planners.make(name, "paper").decide(load_home("paper").state(0, 0, 0)._replace(**change))


def test_a_policy_for_another_home_is_refused():
    with pytest.raises(InputError, match="was made for"):
        planners.evaluate(planners.make("dp", "paper"), "eco")


def test_hindsight_bounds_dp_on_every_day():
    home = case("eco")
    days = sample_days(home, 30)
    bound, best = (simulate(planners.make(name, home), home, days).objective for name in ("hindsight", "dp"))
    assert (bound <= best + 1e-12).all()
    assert bound.mean() < best.mean()


def test_mpc_is_near_the_optimum_on_certain_usage():
    home = case("eco-certain")
    result = planners.evaluate(planners.make("mpc", home), home, days=2)
    assert 0 <= result.objective / planners.make("dp", home).objective - 1 + 1e-12 < 0.01


def test_the_rule_beats_asap():
    rule, asap = (planners.evaluate(planners.make(name, "eco"), "eco") for name in ("rule", "asap"))
    assert rule.bill < asap.bill
    assert rule.breach_probability < 0.2 < asap.breach_probability


@pytest.mark.slow
def test_solving_loads_neither_torch_nor_matplotlib():
    code = (
        "import sys, paces_env; assert 'planners' not in sys.modules; import planners;"
        "planners.evaluate(planners.make('dp', 'eco'), 'eco');"
        "print({'torch', 'matplotlib', 'pandas', 'experiments'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
