"""The game in a real browser: no slip of the hand, reload or fault of the browser's storage costs a player a day."""

import json
import re
import shutil

import pytest

from experiments.course.page.writing import page_text, practice_home, practice_page
from paces_env import load_home
from paces_env.simulation.days import sample_days

pytestmark = pytest.mark.slow

LAPTOP, PHONE = (1280, 720), (360, 640, True)
DAY = ["Enter"] * 8


@pytest.fixture
def page(tmp_path):
    (tmp_path / "play.html").write_text(practice_page(), "utf-8")
    return tmp_path / "play.html"


def seen(browser):
    """All that the page shows, and which controls are set."""
    assert browser.errors == []
    return browser.each("body"), browser.each("#game:not([hidden]) input", "[it.checked, it.value]")


def hour(browser):
    (text,) = browser.each("#game:not([hidden]) #now small")
    return int(text.split()[1])


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["mouse", "touch"])
def test_a_double_click_counts_once_and_two_clicks_count_twice(browser, page, screen):
    def play(times):
        shutil.copy(page, page.with_name(f"{times}.html"))
        browser.forget()
        browser.open(page.with_name(f"{times}.html"), *screen)
        for button in ("#start", "#go", "#go", "#undo", "#help", "#start"):
            browser.click(button, times)
            yield seen(browser)
        assert hour(browser) == 2
        browser.press(*DAY[2:])
        for button in ("#go", "#review li:first-child button", "#undo", "#another"):
            browser.click(button, times)
            yield seen(browser)

    assert list(play(2)) == list(play(1))


def test_a_double_tap_does_not_move_a_slider_that_takes_the_buttons_place(browser, page):
    page.write_text(page_text(load_home("tiny").replace(step_wh=50)), "utf-8")
    browser.open(page, *PHONE)
    browser.value("""for (const it of document.querySelectorAll('#start, [type=range]'))
        it.style = `position: fixed; z-index: 9; left: 0; top: 0; width: ${it.id ? 560 : 300}px`""")
    browser.click("#start", 2)
    assert browser.each("[type=range]", "it.value") == ["0"]
    browser.press("ArrowRight")
    assert browser.each("[type=range]", "it.value") == ["1"]


def test_enter_plays_after_undo_and_a_held_key_undoes_nothing(browser, page):
    browser.open(page, *LAPTOP)
    browser.press("Enter", "Enter", "Enter", "Enter")
    for keys in (["ArrowRight", "Enter"], ["Enter"]):
        browser.click("#undo")
        browser.press(*keys)
        assert hour(browser) == 4
    browser.value("document.getElementById('undo').focus()")
    browser.press("Enter", "Enter")
    assert hour(browser) == 2
    browser.press("ArrowRight", "Enter")
    before = seen(browser)
    browser.press("u", "u", "1", held=True)
    assert (hour(browser), seen(browser)) == (3, before)


def test_undo_takes_back_the_last_hour_and_each_button_of_the_result(browser, page):
    browser.open(page, *LAPTOP)
    browser.press("Enter", *DAY)
    result = seen(browser)
    for button in ("#another", "#again", "#review li:nth-child(1 of .wrong) button"):
        browser.click(button)
        browser.press("u")
        assert seen(browser) == result
    browser.click("#reopen")
    assert hour(browser) == 8
    browser.press("Enter")
    assert seen(browser) == result


def test_a_retry_shows_the_advice_and_selects_the_better_choice(browser, page):
    browser.open(page, *PHONE)
    browser.press("Enter", *DAY)
    t = browser.each("#review li", "it.className").index("wrong", 1)
    row = f"#review li:nth-child({t + 1})"
    (better,) = browser.each(f"{row} p + p")
    browser.click(f"{row} button")
    assert hour(browser) == t + 1 and better in browser.each("#turn")[0]
    assert browser.each("#go", "it.getBoundingClientRect().bottom")[0] <= PHONE[1]
    browser.press(*DAY[t:])
    assert browser.each(f"{row} strong") == ["✓ best choice"]
    browser.click("#again")
    assert "Better" not in browser.each("#turn")[0]


def test_try_by_try_names_each_day(browser, page):
    browser.open(page, *LAPTOP)
    browser.press("Enter", *DAY)
    lost = browser.each("#why")
    for button in ("#again", "#another"):
        browser.click(button)
        browser.press("ArrowRight", *DAY)
        lost += browser.each("#why")
    assert "Day 2" in browser.each("#curve")[0]
    first, second, third = (re.search(r"added (\S+)", text)[1] for text in lost)
    assert browser.each("#curve")[0].splitlines()[1:] == [f"Day 1: {first} → {second}", f"Day 2: {third}"]


def test_the_thirty_days_differ_and_are_their_seeds_days():
    days = json.loads(re.search(r'id="data">(.*?)</script>', practice_page())[1])["days"]
    assert len({tuple(day["usage_states"]) for day in days}) == 30
    for day in days:
        assert [day["usage_states"]] == sample_days(practice_home(), 1, day["seed"]).fields["usage_state"].tolist()


@pytest.mark.parametrize(("levels_w", "offered"), [([100], [[]]), ([100, 300], [["A new day"], ["Day 1 again"]])])
def test_a_day_that_was_played_is_not_called_new(browser, page, levels_w, offered):
    initial = [1 / len(levels_w)] * len(levels_w)
    home = page.with_name("home.toml")
    home.write_text(
        f"[prices]\nper_kwh = [0.1]\n[usage]\nlevels_w = [{levels_w}]\ninitial = {initial}\ntransitions = []"
    )
    page.write_text(page_text(load_home(home)), "utf-8")
    browser.open(page, *LAPTOP)
    browser.press("Enter")
    for words in offered:
        browser.press("Enter")
        assert browser.each("#another:not([hidden])") == words
        browser.click("#another" if words else "#again")


BLOCKED = "Object.defineProperty(window, 'localStorage', {get() { throw new DOMException('', 'SecurityError'); }})"
FULL = "Storage.prototype.setItem = () => { throw new DOMException('', 'QuotaExceededError'); }"
NO_STORE = f"{BLOCKED}; history.replaceState = () => {{ throw new DOMException('', 'SecurityError'); }}"


@pytest.mark.parametrize("fault", ["", BLOCKED, FULL], ids=["usual", "blocked", "full"])
def test_a_reload_keeps_the_day_the_choice_and_the_tries(browser, page, fault):
    browser.before_each_page(fault)
    browser.open(page, *LAPTOP)
    browser.press("Enter", *DAY)
    browser.click("#another")
    for keys in (["ArrowRight", "Enter", "1"], DAY[1:]):
        browser.press(*keys)
        before = seen(browser)
        browser.reload()
        assert seen(browser) == before
    assert [line[:5] for line in browser.each("#tries li")] == ["Day 1", "Day 2"]


def test_a_later_visit_offers_the_saved_game_of_that_page_alone(browser, page):
    other = page.with_name("other.html")
    other.write_text(page_text(practice_home(), seed=2), "utf-8")
    browser.open(page, *LAPTOP)
    unplayed = seen(browser)
    browser.press("Enter", "Enter", "1")
    before = seen(browser)
    browser.open(other, *LAPTOP)
    browser.press("Enter")
    assert hour(browser) == 1
    browser.open(page, *LAPTOP)
    for sure in ("false", "true"):
        browser.value(f"confirm = () => {sure}")
        browser.press("Enter")
        assert seen(browser) == before
        browser.click("#help")
        browser.click("#forget")
    browser.reload()
    assert seen(browser) == unplayed


def test_a_save_that_does_not_fit_is_ignored_and_none_is_needed(browser, page):
    browser.open(page, *LAPTOP)
    unplayed = seen(browser)
    browser.press("Enter", "Enter")
    ((key, text),) = browser.value("Object.entries(localStorage)")
    (own,) = (good := json.loads(text))["tries"]
    changes = [{"day": 30}, {"day": "0"}, {"from": 1}, {"retry": True}, {"turns": [[0, 9]]}, {"turns": [[0, 0]] * 9}]
    saves = [good | {"tries": tries} for tries in ([], [own, own], *([own | each] for each in changes))]
    texts = [text[:-9], "null", *map(json.dumps, [*saves, good | {"pending": None}])]
    assert browser.value(f"{json.dumps([text, *texts])}.filter(it => attempt(() => unpacked(it)))") == [text]
    browser.value(f"localStorage['{key}'] = {json.dumps(texts[-2])}; history.replaceState('other', '')")
    browser.reload()
    assert seen(browser) == unplayed
    browser.before_each_page(NO_STORE)
    browser.reload()
    browser.press("Enter", *DAY)
    assert "You paid" in seen(browser)[0][0]
