"""Every planner and scorer under the whole home's rules, against known answers, brute force and HiGHS."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
from brute_force import WholeSearch
from homes import CASES, WHOLE, case, seeds, whole_data, whole_home
from hypothesis import given, settings
from promises import keepable, value

import planners
from paces_env import Decision, InputError, State, load_home
from paces_env.home.equipment import Appliance
from paces_env.home_file.loading import build_home
from paces_env.simulation.days import EPISODE_OPTIONS, model_days, sample_days
from paces_env.simulation.dynamics import step, take_step
from planners.exact.dp import DP
from planners.exact.opening import safe_charges
from planners.exact.problem import Problem
from planners.exact.solution import solve
from planners.mixed_integer.model import Model
from planners.scoring.evaluation import simulate
from planners.scoring.expectation import layers
from planners.scoring.regret import step_regret


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, values in WHOLE.items() for key in values])
def test_known_answers(name, key):
    home, expected = case(f"whole/{name}"), WHOLE[name][key]
    found = home.reference_w if key == "reference_w" else value(key, home)
    assert found == pytest.approx(math.inf if expected is None else expected, abs=1e-8)


@given(seeds)
@settings(max_examples=120)
@pytest.mark.slow
def test_dp_robust_and_iterative_match_brute_force(seed):
    data = whole_data(seed)
    home, search = build_home(data), WholeSearch(data)
    assert value("dp", home) == pytest.approx(search.adaptive(hard=False), abs=1e-9)
    for planner in ("robust", "iterative")[: 1 + (home.days == 1)]:
        assert value(planner, home) == pytest.approx(search.adaptive(hard=True), abs=1e-9)


@given(seeds)
@settings(max_examples=80)
def test_highs_and_hindsight_agree_with_dp_where_nothing_is_random(seed):
    home = whole_home(seed, certain=True, most_slots=7)
    optimum = value("dp", home)
    assert Model(home).solve().objective / home.days == pytest.approx(optimum, abs=1e-8)
    assert planners.evaluate(planners.make("hindsight", home), home, days=1).objective == pytest.approx(optimum)


def test_a_tree_of_run_orders_has_no_number_for_what_it_rules_out():
    after = [None, "0", "0", "1", None]
    appliances = [Appliance(str(i), (90.0, 30.0 * i), 0, 9, i % 2 == 1, after[i]) for i in (3, 1, 4, 0, 2)]
    home = case("whole/home-02").replace(appliances=appliances, solar=None, prices_per_kwh=np.cos(np.arange(9)) / 5)
    home = home.replace(usage=home.usage.certain(home.usage.mean_w), step_wh=185)
    assert value("dp", home) == pytest.approx(Model(home).solve().objective, abs=1e-8)
    layout = Problem.of(home).layout
    # In slot 5, "4" may have run 0 to 2 slots. "0" is over, "2" has 3 values, and "1" with "3" has 4.
    assert (layout.counts[5].prod(), layout.combinations[5]) == (54, 3 * 3 * 4)


def every_episode(home):
    chains = [[*itertools.product(chain.all_days(), repeat=home.days)] if chain else [()] for chain in home.chains]
    episodes = list(itertools.product(*chains))
    states = [[sum((day for day, _ in episode[c]), ()) for episode in episodes] for c in range(3)]
    return model_days(home, *states), np.array([math.prod(p for chain in each for _, p in chain) for each in episodes])


@given(seeds)
@settings(max_examples=50)
def test_exact_figures_certificates_and_regrets_agree_with_all_episodes(seed):
    home = whole_home(seed, most_slots=2)
    home = home.replace(days=min(home.days, 2))
    policy, best, (days, probabilities) = planners.make("random", home), planners.make("dp", home), every_episode(home)
    result, trace = planners.evaluate(policy, home, days=2), simulate(policy, home, days)
    sampled = trace.objective, trace.bill, trace.excess_wh, trace.breached, trace.daily(trace.outcome.overload_wh)
    exact = result.objective, result.bill, result.excess_wh, result.breach_probability, result.overload_wh
    assert exact == pytest.approx([probabilities @ values for values in sampled], abs=1e-9)
    worst = planners.certify(policy, home)
    found = simulate(policy, home, model_days(home, worst.usage_states, worst.solar_states, worst.price_states))
    assert [worst.worst_excess_wh / home.days, found.excess_wh[0]] == pytest.approx([trace.excess_wh.max()] * 2)
    regret = sum(
        step_regret(best.solution, each.state, each.effect) @ each.probability for each in layers(policy, home)
    )
    assert regret / home.days == pytest.approx(result.gap_money, abs=1e-9)


@given(seeds)
@settings(max_examples=20)
@pytest.mark.slow
def test_no_planner_beats_dp_or_hindsight_and_a_shield_keeps_the_band(seed):
    home = whole_home(seed, most_slots=6)
    optimum, days = value("dp", home), sample_days(home, 3)
    bound = simulate(planners.make("hindsight", home), home, days).objective
    for name in ("dp", "rule", "mpc", "flat", "nill", "best-effort", "lazy-stepping"):
        assert (simulate(planners.make(name, home), home, days).objective >= bound - 1e-9).all()
    large = planners.make("large-home", home)
    assert (-math.inf if home.price_chain else large.lower_bound) - 1e-9 <= optimum <= value("large-home", home) + 1e-9
    home = keepable(home)
    assert value("robust", home) < math.inf
    assert planners.certify(planners.make("random+shield", home), home).guaranteed


@pytest.mark.slow
def test_mpc_and_large_home_are_near_the_optimum_of_a_certain_house():
    home = case("whole/house-certain").replace(step_wh=100)
    for name in ("mpc", "large-home"):
        result = planners.evaluate(planners.make(name, home), home, days=1)
        assert -1e-9 < result.gap < 0.01
        assert result.overload_wh == 0


@pytest.mark.parametrize("name", ["mpc", "mpc-margin"])
def test_mpc_stores_a_surplus_now_though_its_forecast_would_fill_the_battery_later(name):
    home = load_home("week")
    sunniest = home.solar.levels[20].argmax()
    state = State(20, [], 300, 0, 200, solar_state=sunniest, solar_wh=1200).batch()
    meter_wh = step(home, state, planners.make(name, home).decide(state))[2].meter_wh
    assert abs(meter_wh[0]) < home.rules.up_wh


def test_the_rule_uses_its_own_solar_and_cheap_slots_within_the_import_limit():
    home = case("whole/house-certain")
    trace = simulate(planners.make("rule", home), home, sample_days(home, 1))
    outcome, charge_wh = trace.outcome.take(0), trace.outcome.charge_wh[0]
    assert np.abs(outcome.meter_wh[(charge_wh > 0) & (charge_wh < 10_000)]).max() <= 100 / 0.95 / 2
    assert set(outcome.price_per_kwh[trace.running[0, :, 0]]) == {0.12}
    assert (outcome.appliances_wh + outcome.usage_wh - outcome.solar_wh).max() <= 2500
    assert (outcome.solar_wh > outcome.usage_wh)[trace.running[0, :, 1]].all()


def test_robust_keeps_its_guarantee_across_midnight():
    home = load_home("eco").replace(band_w=310)
    last_wh = simulate(planners.make("robust", home), home, sample_days(home, 20_000)).outcome.charge_wh[:, -1]
    week = home.replace(days=3)
    policy = planners.make("robust", week)
    assert planners.certify(policy, week).guaranteed
    for_now, for_ever = safe_charges(week)
    assert (for_ever, safe_charges(home.replace(band_w=320)).for_ever_wh) == ([], [(0, 4000)])
    tomorrow_wh = safe_charges(home.replace(days=2)).for_the_horizon_wh[0][0]
    assert (
        simulate(policy, week, sample_days(week, 20_000)).outcome.charge_wh[:, 23].min() >= tomorrow_wh > last_wh.min()
    )
    ((least_wh, most_wh),) = for_now
    assert [value("robust", week.replace(initial_wh=wh)) < math.inf for wh in (least_wh - 25, least_wh, most_wh)] == [
        0,
        1,
        1,
    ]


def test_a_band_that_lasts_a_day_may_not_last_for_ever(paces, tmp_path):
    text = "[prices]\nper_kwh = [0.1, 0.1]\n[usage]\nbase_w = 200\n[privacy]\nband_w = 0\nreference_w = 100\n"
    text += "[battery]\ncapacity_wh = 1000\ninitial_wh = 500\nstep_wh = 100\nmax_charge_w = 100\nmax_discharge_w = 100"
    for days in (2, 3):
        (tmp_path / f"{days}.toml").write_text(f"days = {days}\n{text}")
    assert safe_charges(load_home("2.toml")) == ([(400, 1000)], [])
    assert "400 to 1,000 Wh, but not for ever" in " ".join(paces("solve", "2.toml").out.split())
    assert paces("solve", "3.toml", "--planner", "robust").refused("kept for 2 day(s)", "band_w = 100", code=3)


def test_memory_grows_by_a_row_for_each_day():
    peaks = []
    for days in (1, 2, 102):
        home = case("whole/house-solar").replace(days=days)
        tracemalloc.start()
        planners.make("dp", home)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 1.2 * 100 * 101 * 8


@pytest.mark.parametrize("name", ["home-06", "home-11"])
@pytest.mark.parametrize("planner", ["dp", "robust"])
def test_a_saved_table_answers_alike(name, planner, tmp_path):
    home = case(f"whole/{name}")
    policy, days = planners.make(planner, home), sample_days(home, 50)
    expected = simulate(policy, home, days).outcome
    planners.save_table(policy, tmp_path / "t")
    np.testing.assert_equal(simulate(planners.load_table(tmp_path / "t", home), home, days).outcome, expected)
    with pytest.raises(InputError, match="grid differ"):
        planners.load_table(tmp_path / "t", home.replace(max_export_w=1))


def test_the_table_command_takes_solar_and_the_price(paces, tmp_path):
    solved = paces("solve", CASES / "whole/home-06.toml", "--out", "t", "--csv", "t.csv", "--json").json
    first = solved["schedule"][0]
    readings = ("--usage-w", first["usage_wh"], "--solar-w", first["solar_wh"])
    assert paces("table", "t", *readings).refused("price_per_kwh")
    answer = paces("table", "t", *readings, f"--price-per-kwh={first['price_per_kwh']}", "--json").json
    assert (answer["starts"], answer["cost"]) == (first["running"], first["cost"])
    assert "usage_state,solar_state,price_state" in (tmp_path / "t.csv").read_text()


@pytest.mark.parametrize("planner", ["static", "schedulable-only", "horizon-mean", "iterative"])
def test_a_planner_of_the_paper_names_the_rule_that_it_cannot_honour(paces, planner):
    ran = paces("solve", CASES / "whole/home-11.toml", "--planner", planner)
    assert ran.refused(planner, "days" if planner == "iterative" else "[solar], days")


@pytest.mark.parametrize("planner", ["static", "schedulable-only", "horizon-mean"])
def test_fixed_plans_honour_pausing_order_and_wear(planner, tmp_path):
    appliances = [Appliance("a", (40.0, 30.0), 0, 12, pausable=True), Appliance("b", (50.0,), 0, 12, after="a")]
    prices = [0.1, 0.5, 0.1, 0.5, 0.2, 0.05] + [0.5] * 6
    home = case("paper-certain").replace(appliances=appliances, prices_per_kwh=prices, wear_per_kwh=1, band_w=500)
    planners.save_table(planners.make(planner, home), tmp_path / "t")
    assert planners.evaluate(planners.load_table(tmp_path / "t"), home).objective == pytest.approx(0.0095)


def test_a_state_that_lost_its_solar_is_refused():
    home = case("whole/house-solar")
    state = home.state(0, 5000, 300, solar_w=2000)
    assert (state._replace(level=3).solar_wh, len(state)) == (2000, 5)
    with pytest.raises(InputError, match="solar_state: is missing"):
        planners.make("dp", home).decide(State(*state))
    with pytest.raises(InputError, match="runs after"):
        planners.make("dp", car := case("whole/house-car")).decide(car.state(9, 0, 0, [0, 1, 1], solar_w=0))


def test_solve_shows_the_saving_and_what_the_band_costs(paces, tmp_path):
    figures = paces("solve", CASES / "whole/house-private.toml", "--plot", "day.png", "--json").json
    assert figures["band_cost"] == pytest.approx(WHOLE["house-private"]["dp"] - WHOLE["house-car"]["dp"])
    unplanned = planners.evaluate(planners.make("asap", car := case("whole/house-car")), car).objective
    assert [figures["unplanned_net_bill"], figures["saving"] + figures["net_bill"]] == pytest.approx([unplanned] * 2)
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_compare_and_the_audit_take_a_whole_home(paces):
    home, names = CASES / "whole/home-11.toml", "dp,static,rule,mpc,hindsight,discreet"
    ran = paces("compare", home, "--planners", names, "--days", 6, "--workers", 1, "--json")
    rows = ran.json["planners"]
    assert rows["static"]["status"] == "unsupported"
    assert rows["rule"]["gap_money"] == pytest.approx(rows["rule"]["objective"] - WHOLE["home-11"]["dp"])
    pytest.importorskip("sklearn", reason="needs the audit extra")
    audit = paces(
        "audit", "--home", CASES / "whole/house-week.toml", "--planners", "dp,discreet", "--days", 42, "--json"
    ).json
    assert audit["bare_auc"] > audit["planners"]["dp"]["auc"] >= audit["clock_only_auc"]
    assert "[privacy]" in audit["planners"]["discreet"]["reason"]


@given(seeds)
@settings(max_examples=40)
def test_each_round_of_algorithm_2_is_a_whole_solve_and_finds_its_worst_day(seed):
    home = whole_home(seed, most_slots=6, banded=True).replace(days=1)
    try:
        policy = planners.make("iterative", home)
    except planners.Infeasible as error:
        policy = planners.make("iterative", home := home.replace(band_w=error.least_band_w))
    enforced, slots = np.zeros(home.exogenous.net_wh.shape, bool), np.arange(home.slots)
    assert policy.rounds
    for each in policy.rounds:
        table, states = DP(home, solve(Problem.of(home).in_band(enforced))), each.worst.options
        played = simulate(table, home, model_days(home, *(states.get(key, ()) for key in EPISODE_OPTIONS)))
        assert (each.objective, each.enforced_pairs) == (table.objective, enforced.sum())
        assert [played.excess_wh[0], planners.certify(table, home).worst_excess_wh] == pytest.approx(
            [each.worst.worst_excess_wh] * 2
        )
        enforced[slots, home.exogenous.number(slots, [np.array(states[c.option]) for c in home.exogenous.chains])] = (
            True
        )


@given(seeds)
@settings(max_examples=60)
def test_long_rows_with_many_valleys_match_a_plain_minimum(seed):
    """Fine steps and a jagged final cost give rows of many vectors and valleys, which small homes never have."""
    home, rng = whole_home(seed, certain=True, most_slots=2).replace(days=1), np.random.default_rng(seed)
    home = home.replace(step_wh=float(rng.choice([0.5, 0.625, 2])), appliances=())
    levels = np.arange(home.battery.levels)
    final = np.cumsum(rng.normal(0, 2e-4, len(levels))) + np.where(rng.random(len(levels)) < seed % 3 / 4, np.inf, 0)
    solution = solve(Problem.of(home).replace(final_cost=final))
    before, after = (each.ravel() for each in np.meshgrid(levels, levels, indexing="ij"))
    state = home.states_in(0, 0 * before, np.zeros((len(before), 0)), before)
    values = (
        solution.action_values(state, take_step(home, state, Decision(False, after - before)))
        .reshape(len(levels), -1)
        .min(axis=1)
    )
    assert solution.opening_cost == pytest.approx(values, abs=1e-11)
    assert solution.best(state.take(before == after))[1] == pytest.approx(values, abs=1e-11)
