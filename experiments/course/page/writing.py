"""Write the browser game as one HTML file, which holds a home's transition table, some sampled days and the script."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

import planners
from experiments.course.briefing import band_w, length_words, run_words, small_print, window_words
from experiments.course.page.table import state_table, tidy
from experiments.course.parts import HOME_FILE, SETTINGS_FILE
from experiments.reports.output import check_distinct, say
from paces_env import limits
from paces_env.errors import InputError
from paces_env.files import write_atomic
from paces_env.home.features import EVERY_FEATURE, Feature, check_supported
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.rules import draw_wh
from paces_env.simulation.batch import CENTS
from paces_env.simulation.days import Days, sample_days
from paces_env.tiny import TinyEnv, table_entries
from planners.exact.dp import DP
from planners.scoring.evaluation import simulate

MAX_SLOTS = 48
MAX_ENTRIES = 200_000
DAYS = 30
_SEEDS_TRIED = 1000  # A home with little randomness may have fewer than DAYS different days.
# The page cannot display the features that are subtracted here.
SUPPORTS = EVERY_FEATURE - {Feature.SOLAR, Feature.RANDOM_PRICES, Feature.RUN_ORDER, Feature.DAYS, Feature.DEVICES}
SUPPORTS -= {Feature.DAY_TYPES}


def practice_home() -> Home:
    """Return the browser game's default home.

    No assignment is graded on it, so its page may reveal the optimal policy.
    """
    return load_home(Path(__file__).with_name("practice.toml"))


def _check(home: Home) -> None:
    who, terminal = f"{home.name}: a page", "Leave out HOME to play the practice home."
    check_supported(home.features, SUPPORTS, who, terminal)
    limits.check_size(f"{who}'s slots", home.slots, MAX_SLOTS, f"Use longer slots. {terminal}")
    fix = f"Use a coarser battery.step_wh, or fewer appliances or usage states. {terminal}"
    limits.check_size(f"{who}'s table (states × actions × usage states)", table_entries(home), MAX_ENTRIES, fix)


def _different_days(home: Home, first_seed: int) -> dict[int, Days]:
    """Return up to DAYS days by their seeds, from `first_seed` on, without those whose usage repeats an earlier one's.

    Each day is sampled from its own seed, so that it matches that seed's day in the terminal game.
    """
    found: dict[bytes, tuple[int, Days]] = {}
    for seed in range(first_seed, first_seed + _SEEDS_TRIED):
        day = sample_days(home, 1, seed)
        found.setdefault(day.fields[home.usage.READING].tobytes(), (seed, day))
        if len(found) == DAYS:
            break
    return dict(found.values())


def _data(home: Home, seed: int, answers: bool) -> dict[str, Any]:
    env, best, rules = TinyEnv(home), DP(home), home.rules
    by_seed = _different_days(home, seed)
    days = Days.joined(list(by_seed.values()))
    optimum, unplanned = (
        tidy(CENTS * simulate(policy, home, days).objective) for policy in (best, planners.make("asap", home))
    )
    return {
        "turn": "hour" if home.slot_minutes == 60 else "turn",
        "times": home.slot_labels,
        "prices": tidy(CENTS * np.array(home.prices_per_kwh)),
        "expected_w": tidy(home.usage.mean_w),
        "band_w": band_w(home) if home.privacy else None,
        "capacity_wh": rules.top * home.battery.step_wh,
        "moves": [-rules.max_down, rules.max_up],
        "move_w": tidy([draw_wh(rules, move) / home.slot_hours for move in range(-rules.max_down, rules.max_up + 1)]),
        "appliances": [
            {"name": each.name, "slots": each.slots, "run": run_words(home, each), "window": window_words(home, each)}
            for each in home.appliances
        ],
        "answers": answers,
        "first": np.flatnonzero(env.initial_state_distrib).tolist(),
        "states": state_table(env, best.solution if answers else None),
        "days": [
            {"seed": own, "usage_states": states, "optimum": optimum[day], "unplanned": unplanned[day]}
            for day, (own, states) in enumerate(zip(by_seed, days.fields["usage_state"].tolist(), strict=True))
        ],
    }


def page_text(home: Home, seed: int = 1, answers: bool = True) -> str:
    """Return the HTML of the browser game for a home. Its first day is sampled from `seed`.

    Without `answers`, the page holds the optimal policy's cost on each day, but not its actions.
    """
    _check(home)
    data = _data(home, seed, answers)
    data["fingerprint"] = hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]  # It names the saved game.
    templates = Environment(loader=PackageLoader("experiments.course.page", "."), autoescape=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "sort_keys": True}
    return templates.get_template("play.html").render(
        home=home,
        data=data,
        practice=home == practice_home(),
        slot_length=length_words(home.slot_minutes),
        usage_w=[round(pick(state["usage_w"] for state in data["states"].values())) for pick in (min, max)],
        small_print=small_print(home),
        penalty=CENTS * home.penalty_per_kwh,
    )


@cache
def practice_page() -> str:
    return page_text(practice_home())


def _is_graded(home: Home, folder: Path) -> bool:
    """Return whether `folder` is an assignment folder whose home.toml describes this same home."""
    with suppress(InputError):
        return (folder / SETTINGS_FILE).is_file() and home == load_home(folder / HOME_FILE)
    return False


def write_page(source: str | None, seed: int, out: Path) -> None:
    """Write the browser game to `out`, for the preset or home file `source`, or by default for the practice home.

    If the home belongs to an assignment, the optimal actions are left out of the page.
    """
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a browser would not open it as a page. Give a name that ends in .html.")
    check_distinct([out], [source])
    home = practice_home() if source is None else load_home(source)
    graded = source is not None and _is_graded(home, Path(source).parent)
    write_atomic(out, page_text(home, seed, answers=not graded))
    say(f"Wrote {out}. Open it in a browser; it needs no network.\n  {out.resolve().as_uri()}")
    if graded:
        say("This is the assignment's own home, so the page has the optimum's cost but not its choices.")
    elif source is not None:
        say("The page holds the optimal action in every state, so do not hand it out if this home is graded.")
