"""`paces play --page`: what its source holds, and days played through it in a real browser."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from homes import ROOT

import planners
from experiments.course.kit.part2_planning import backup
from experiments.course.page.writing import page_text, practice_home
from experiments.course.parts import PARTS
from experiments.course.variants import variant_home
from paces_env import Decision, SmartHomeEnv, load_home
from paces_env.home.equipment import Appliance
from paces_env.simulation.days import sample_days
from paces_env.tiny import TinyEnv
from planners.scoring.evaluation import expectation

LAPTOP, PHONE = (1280, 720), (360, 640, True)
NAMES = ["</script><img src=x onerror=alert(1)>", "<!--<script> pračka & {{ 7 * 7 }} 'x\""]


def odd_home():
    """Nearly every rule that the practice home lacks, and too many moves for buttons."""
    return load_home("tiny").replace(
        name="</title><b>home",
        slot_minutes=30,
        clock_minutes=(),
        prices_per_kwh=(0.213, -0.05, 0.1, 0.187, 0.38, 0.42, 0.3, 0.16),
        appliances=[Appliance(NAMES[0], (333,), 2, 6), Appliance(NAMES[1], (200, 150), 0, 8, pausable=True)],
        capacity_wh=200,
        step_wh=25,
        initial_wh=100,
        reserve_wh=25,
        max_charge_w=230,
        charge_efficiency=0.9,
        leftover_per_kwh="mean",
        wear_per_kwh=0.02,
        max_export_w=100,
        export_per_kwh=0.04,
        max_import_w=600,
    )


def bare_home():
    return load_home("tiny").replace(privacy=None, appliances=[], capacity_wh=0)


def dear_home():
    """Its figures are wide."""
    return load_home("tiny").replace(prices_per_kwh=range(100, 900, 100), penalty_per_kwh=1000)


def embedded(text):
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])


def action_values(env):
    """From `P` alone, as a student finds them."""
    values, found = np.zeros(len(env.P)), {}
    for state in reversed(range(env.end)):
        found[state] = [backup(branches, values) for branches in env.P[state].values()]
        values[state] = max(found[state])
    return found


def flags(home, running):
    return [bool(running >> i & 1) for i in range(len(home.appliances))]


@pytest.mark.parametrize("make", [practice_home, odd_home, bare_home])
def test_the_table_is_the_envs_and_its_losses_are_those_of_backward_induction(make):
    env, states = TinyEnv(make()), embedded(page_text(make()))["states"]
    values = action_values(env)
    assert len(states) >= env.home.slots
    for number, state in states.items():
        choices, row, worth = state["choices"], env.P[int(number)], values[int(number)]
        decisions = zip(choices["running"], choices["move"], strict=True)
        actions = [env.action_of(flags(env.home, running), move) for running, move in decisions]
        assert {tuple(row[action]) for action in actions} == set(map(tuple, row.values()))
        assert choices["next"] == [[after for _, after, _, over in row[action] if not over] for action in actions]
        assert {str(after) for each in choices["next"] for after in each} <= states.keys()
        assert choices["cost"] == pytest.approx([-row[action][0][2] for action in actions], abs=1e-7)
        assert choices["loss"] == pytest.approx([max(worth) - worth[action] for action in actions], abs=1e-7)
        assert [loss for loss, best in zip(choices["loss"], choices["best"], strict=True) if best] == [0]


def test_a_handouts_page_is_the_same_whatever_home_is_graded(paces):
    paces("play", "--page")
    for variant in ("", "autumn"):
        paces("assignment", f"kit{variant}", "--variant", variant)
        assert Path(f"kit{variant}/practice.html").read_bytes() == Path("play.html").read_bytes()


@pytest.mark.parametrize("variant", ["", "autumn", "student 0"])
def test_the_practice_pages_answers_earn_nothing_on_a_graded_home(variant):
    practice, home = practice_home(), variant_home(variant)
    env, states = TinyEnv(practice), embedded(page_text(practice))["states"]

    def pasted(state):
        number = env.numbers_of(state._replace(level=min(state.level, practice.rules.top)).batch())[0]
        choices = states[str(number)]["choices"]
        best = choices["best"].index(1)
        return Decision(np.array(flags(home, choices["running"][best])), np.array(choices["move"][best]))

    def gap(home):
        return expectation(planners.from_function(pasted), home)[0] / planners.make("dp", home).objective - 1

    assert gap(practice) == pytest.approx(0, abs=1e-9)
    assert PARTS[0].share(gap(home)) == 0


def test_a_page_of_the_graded_home_holds_no_values_and_no_best_choice(paces, monkeypatch):
    def columns(*arguments):
        assert paces("play", *arguments, "--page").code == 0
        states = embedded(Path("play.html").read_text("utf-8"))["states"]
        return {name for state in states.values() for name in state["choices"]}

    paces("assignment", "kit")
    assert columns("tiny") - columns("kit/home.toml") == {"loss", "best"}
    monkeypatch.chdir("kit")
    assert columns("tiny") == columns("home.toml") == columns() - {"loss", "best"}


@pytest.mark.slow
def test_the_students_wheel_holds_all_that_a_page_is_made_from(paces):
    paces("student-wheel")
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        needed = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("experiments/course/page/*.*")}
        assert "experiments/course/page/play.js" in needed
        assert needed <= set(wheel.namelist())


def test_what_no_page_can_hold_is_refused_before_anything_is_built(paces, monkeypatch):
    monkeypatch.setattr("experiments.course.page.writing.TinyEnv", None)
    Path("long.toml").write_text(
        f"version = 1\nslot_minutes = 15\n[prices]\nper_kwh = {[0.1] * 96}\n[usage]\nbase_w = 100\n"
    )
    assert paces("play", "eco", "--page").refused("eco", "limit of 200,000", "step_wh")
    assert paces("play", "long.toml", "--page").refused("96 is over the limit of 48")
    assert paces("play", "solar", "--page").refused("[solar]")
    assert paces("play", "--page", "--out", "part1_rule.py").refused(".html")
    assert paces("play", "--out", "day.html").refused("--page")
    assert [path.name for path in Path().iterdir()] == ["long.toml"]


def cents_in(browser, selector):
    shown = [text.replace("−", "-").replace(",", "") for text in browser.each(selector)]
    return [float((re.findall(r"-?[\d.]+", text) or [0])[0]) for text in shown]


def near(cents):
    return pytest.approx(cents, abs=0.00501)


def with_pointer(browser, starts, move):
    for i in np.flatnonzero(starts):
        browser.click(f"#run-{i}")
    browser.click(f'[name=move][value="{move}"]')
    browser.click("#go")


def with_keys(browser, starts, move):
    arrows = ["ArrowRight" if move > 0 else "ArrowLeft"] * abs(move)
    browser.press(*(str(i + 1) for i in np.flatnonzero(starts)), *arrows, "Enter")


def play_beside_the_env(browser, home, seed, give, choose):
    """Ask the same of the page and of the full env, legal or not. Returns the env's states, actions and costs."""
    env, states, moves, infos, cost = SmartHomeEnv(home, "battery"), [], [], [], 0
    env.reset(options=sample_days(home, 1, seed).as_options(home))
    for t in range(home.slots):
        assert browser.value("document.documentElement.scrollWidth") == browser.width
        states.append(env.state)
        starts, move = choose(env.state)
        moves.append((starts, int(move)))
        give(browser, *moves[-1])
        _, reward, _, _, info = env.step([*starts, move + home.rules.max_down])
        infos.append(info)
        cost -= reward
        totals, board = ("#totals", "#board") if t + 1 < home.slots else ("#your-totals", "#yours")
        assert cents_in(browser, f"{totals} .bill dd") == near([100 * sum(each["bill"] for each in infos)])
        assert cents_in(browser, f"{totals} .cost dd") == near([cost])
        meter_w = [each["meter_wh"] / home.slot_hours for each in infos]
        assert cents_in(browser, f"{board} .meter .bar span")[: t + 1] == pytest.approx(meter_w, abs=0.501)
        if home.rules.top:
            assert cents_in(browser, f"{board} .charge .bar span")[t] == info["charge_wh"]
    assert browser.value("document.documentElement.scrollWidth") == browser.width
    assert browser.errors == []
    assert len(browser.requests) == 1
    return states, moves, cost


def at_random(home, seed):
    rng, moves = np.random.default_rng(seed), range(-home.rules.max_down, home.rules.max_up + 1)
    return lambda state: (rng.random(len(home.appliances)) < 0.3, rng.choice(moves))


def optimally(home):
    best = planners.make("dp", home)
    return lambda state: tuple(part[0] for part in best.decide(state.batch()))


def planned(state):
    """It leaves the band on both sides, asks for no illegal move, and leaves the washer to start by itself."""
    return np.array([state.slot == 1, False]), (2, 2, -1, -1, -1, 0, 0, -1)[state.slot]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("screen", "give"),
    [(LAPTOP, with_pointer), (LAPTOP, with_keys), (PHONE, with_pointer), (PHONE, with_keys)],
    ids=["laptop-mouse", "laptop-keys", "phone-touch", "phone-keys"],
)
def test_a_day_in_the_page_costs_what_it_costs_in_the_env(paces, browser, screen, give):
    home = practice_home()
    assert paces("play", "--page", "--seed", 4).code == 0
    browser.open(Path("play.html"), *screen)
    browser.click("#start") if give is with_pointer else browser.press("Tab", "Enter")
    for box in browser.each("#board, #go, .switch, .moves span", "it.getBoundingClientRect().toJSON()"):
        assert 0 <= box["top"] <= box["bottom"] - 44 <= screen[1] - 44  # all on one screen, and large enough to tap
    assert browser.each("#board .board", "it.scrollWidth - it.clientWidth") == [0]

    states, moves, cost = play_beside_the_env(browser, home, 4, give, planned)
    tiny = TinyEnv(home)
    values = action_values(tiny)
    worths = [values[tiny.numbers_of(state.batch())[0]] for state in states]
    lost = [max(worth) - worth[tiny.action_of(*move)] for worth, move in zip(worths, moves, strict=True)]
    assert cents_in(browser, "#review strong") == near(lost)
    assert cents_in(browser, "#your-totals .penalty dd")[0] > 0
    (shown_optimum,), (verdict,) = cents_in(browser, "#optimum-totals .cost dd"), browser.each("#verdict")

    browser.click("#again")
    optimum = play_beside_the_env(browser, home, 4, give, optimally(home))[2]
    assert "Perfect" in browser.each("#verdict")[0]
    assert [shown_optimum, *cents_in(browser, "#race .best dd")] == near([optimum] * 2)
    assert verdict == f"You paid {cost - optimum:.2f}¢ more than the optimum."


@pytest.mark.slow
def test_undo_and_the_rules_lose_nothing_and_a_held_key_plays_nothing(paces, browser):
    paces("play", "--page")
    browser.open(Path("play.html"), *LAPTOP)
    browser.press("Enter", "1", "ArrowRight")
    before = browser.each("#game")
    browser.press("Enter", "u")
    browser.press("Enter", held=True)
    browser.click("#help")
    browser.click("#start")
    assert browser.each("#game") == before
    browser.press(*["Enter"] * 8)
    browser.click("#another")
    play_beside_the_env(browser, practice_home(), 2, with_keys, at_random(practice_home(), 0))


@pytest.mark.slow
@pytest.mark.parametrize(("make", "answers"), [(odd_home, True), (bare_home, True), (dear_home, False)])
def test_other_homes_play_true_and_their_names_stay_text(browser, tmp_path, make, answers):
    home = make()
    (tmp_path / "play.html").write_text(page_text(home, 3, answers), "utf-8")
    browser.open(tmp_path / "play.html", *PHONE)
    browser.click("#start")
    play_beside_the_env(browser, home, 3, with_keys, at_random(home, 1))
    names = [each.name for each in home.appliances]
    assert browser.each(".switch b, #yours .appliance th", "it.textContent") == names * 2
    assert home.name in browser.value("document.title")
    assert browser.each("img, header b") == []
    assert len(browser.each("#review li")) == home.slots * answers
