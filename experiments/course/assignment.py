"""`paces assignment`: write the students' handout, notebook and starter code into a folder, overwriting nothing."""

import json
import re
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader

import planners
from experiments.course.page.writing import practice_page
from experiments.course.parts import HOME_FILE, PARTS, SETTINGS_FILE, STEP_MARKS, VERSION
from experiments.course.settings import KitSettings, check_variant, read_settings
from experiments.course.variants import KIT, variant_home, variant_text
from experiments.reports.output import png
from paces_env.errors import InputError
from paces_env.files import write_atomic
from paces_env.simulation.days import Days, model_days
from paces_env.simulation.render import day_figure
from paces_env.tiny import TinyEnv
from paces_env.version import TOML_STAMP
from planners.exact.dp import DP
from planners.scoring.evaluation import expectation, simulate

PAGE_FILE = "practice.html"
_PICTURED_SEED = 1
_SOLUTION = re.compile(r"^( +)# BEGIN SOLUTION( optional)?\n(.*?) +# END SOLUTION\n", re.MULTILINE | re.DOTALL)


def require_kit() -> None:
    """Raise InputError if this is the students' copy of PACES, which ships without the assignment's source files."""
    if not (KIT / "handout.md").is_file():
        raise InputError("This copy of PACES is for students, and cannot write assignments. Ask your instructor.")


def part_code(file: str, solutions: bool) -> str:
    """Return the source of one of the assignment's Python files.

    With `solutions`, the model answers are left in. Otherwise each is replaced by a placeholder for the student.
    """

    def replacement(block: re.Match[str]) -> str:
        todo = "# Optional: change the rewards here." if block[2] else "raise NotImplementedError  # Your code here."
        return block[3] if solutions else f"{block[1]}{todo}\n"

    return _SOLUTION.sub(replacement, (KIT / file).read_text(encoding="utf-8"))


def _notebook(text: str) -> str:
    """Return the JSON of a Jupyter notebook, built from text whose cells open with '%% markdown' or '%% code'."""
    pieces = re.split(r"(?m)^%% (markdown|code)\n", text)[1:]
    cells: list[dict[str, object]] = [
        {"id": f"cell-{i}", "cell_type": kind, "metadata": {}, "source": source.strip()}
        | ({"outputs": [], "execution_count": None} if kind == "code" else {})
        for i, (kind, source) in enumerate(zip(pieces[::2], pieces[1::2], strict=True))
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return json.dumps(
        {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}, indent=1
    )


def _day_of(env: TinyEnv, seed: int) -> Days:
    """Return the day of household usage that `env.reset(seed=seed)` samples. Usage does not depend on the actions."""
    numbers = [env.reset(seed=seed)[0], *(env.step(0)[0] for _ in range(env.home.slots - 1))]
    return model_days(env.home, [env.states_of(np.array([number])).usage_state[0] for number in numbers])


def _files(settings: KitSettings, solutions: bool) -> dict[str, str | bytes]:
    """Return the content of each file in an assignment folder, by file name, for the variant in `settings`."""
    home = variant_home(settings.variant, settings.version)
    asap, best, env = planners.make("asap", home), DP(home), TinyEnv(home)
    day = _day_of(env, _PICTURED_SEED)
    pictured = simulate(asap, home, day)
    facts = {
        "variant": re.sub(r"([][\\`*_<>&|])", r"\\\1", settings.variant),
        "parts": [part.in_version(settings.version) for part in PARTS],
        "solutions": solutions,
        "step_marks": STEP_MARKS,
        "states": len(env.P),
        "actions": len(env.P[0]),
        "low_w": f"{home.reference_w - home.band_w:g}",
        "high_w": f"{home.reference_w + home.band_w:g}",
        "asap_cents": f"{100 * expectation(asap, home)[0]:.1f}",
        "best_cents": f"{100 * best.objective:.1f}",
        "no_battery_cents": f"{100 * DP(home.with_capacity(0)).objective:.1f}",
        "pictured_cents": f"{100 * pictured.objective[0]:.1f}",
        "pictured_best_cents": f"{100 * simulate(best, home, day).objective[0]:.1f}",
        "pictured_seed": _PICTURED_SEED,
        "page_file": PAGE_FILE,
        "pictured_breach": pictured.outcome.excess_wh.any(),
    }

    def page(file: str) -> str:
        return Environment(loader=FileSystemLoader(KIT), keep_trailing_newline=True).get_template(file).render(facts)

    return {
        SETTINGS_FILE: TOML_STAMP + settings.text,
        "handout.md": page("handout.md"),
        "answers.md" if solutions else "questions.md": page("questions.md"),
        HOME_FILE: TOML_STAMP + variant_text(settings.variant, settings.version),
        "home.png": png(day_figure(pictured, "Nothing planned")),
        PAGE_FILE: practice_page(),  # Not the graded home, since the page's source reveals the optimal policy.
        "getting_started.ipynb": _notebook(page("getting_started.txt")),
        **{part.file: part_code(part.file, solutions) for part in PARTS},
    }


def write_assignment(folder: Path, variant: str, solutions: bool) -> None:
    require_kit()
    settings = KitSettings(VERSION, check_variant(variant))
    if (folder / SETTINGS_FILE).exists():  # An existing folder keeps its assignment version, which fixes its home.
        settings = read_settings(folder / SETTINGS_FILE)
    if settings.variant != variant:
        raise InputError(f"{folder}: holds the variant {settings.variant!r}. Use another folder for {variant!r}.")
    if solutions and any((folder / part.file).exists() for part in PARTS):
        raise InputError(f"{folder}: already holds answers, which are never overwritten. Use a new folder.")
    for name, content in _files(settings, solutions).items():
        if (folder / name).exists() or (folder / name).is_symlink():
            print(f"Kept  {folder / name}")
        else:
            write_atomic(folder / name, content)
            print(f"Wrote {folder / name}")
