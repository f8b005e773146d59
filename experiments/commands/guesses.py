"""This module catches common mistakes in a `paces` command line, and suggests the corrected line.

The argument parser can only say that a word is unexpected. This module sees the whole line before it is parsed, so it
can tell what the user probably meant.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import list2cmdline
from typing import Any, NoReturn

from typer.core import TyperCommand

from experiments.commands.options import OUT_FOLDER_HELP

_HOME_FLAGS = ("--home", "--homes", "--preset", "--env")
_OUT_FLAGS = ("--out", "--output", "-o")
# A command has at most one flag of each group, and any other in it is a natural guess at that one.
_ALIKE = (
    _HOME_FLAGS,
    _OUT_FLAGS,
    ("--planner", "--planners", "--agents", "--agent", "--policy"),
    ("--page", "--html"),
)
# By an argument's name, the flags that it might be taken to have.
_ARGUMENT_FLAGS = {
    "home": _HOME_FLAGS,
    "out": _OUT_FLAGS,
    "folder": ("--folder", "--dir", *_OUT_FLAGS),
    **dict.fromkeys(("file", "source", "archive"), ("--file", "--source", "--data", "--input")),
}
_LISTS = {"--planners", "--agents", "--homes", "--tasks", "--only", "--part", "--months", "--plugs", "--progress"}
_LISTS |= {"--bands", "--bands-w", "--batteries", "--capacities-wh", "--appliances"}
_PICTURES, _PAGES = (".png", ".svg", ".pdf"), (".html", ".htm")
_RESULTS = (*_PICTURES, *_PAGES, ".json", ".csv")
_READINGS = (".csv", ".xlsx", ".xml")
_SWITCH_FIXES = {
    "--json": "The JSON goes to stdout, so save it with: --json > {word}",
    "--tensorboard": "The logs go in the folder of --out.",
    "--band": "PACES chooses the band's width, which you can change at band_w in the home file.",
    "--car": "It adds an example. For a fitted car, put its file in the home file's [car], as fitted.",
    "--hot-water": "It adds an example. For your own draws, put their file in the home file's [[heaters]], as fitted.",
}
_TRAINING = "To train and score an agent, write: paces compare HOME --planners ppo"
_SCORING = "To score planners or a saved model, write: paces compare HOME --planners rule,model.zip"
_OTHER_COMMANDS = {"train": _TRAINING, "learn": _TRAINING} | dict.fromkeys(("evaluate", "eval", "score"), _SCORING)
_OTHER_COMMANDS |= dict.fromkeys(("run", "plan", "simulate"), "To plan a home, write: paces solve HOME")


def _refuse(problem: str, *right: str) -> NoReturn:
    """Raise InputError with the message `problem`, followed by the corrected command line if its words are given."""
    from paces_env import InputError

    raise InputError(problem + (f" Write: {list2cmdline(['paces', *right])}" if right else ""))


def _suffix(word: str) -> str:
    return Path(word).suffix.lower()


def _exists(word: str) -> bool:
    try:
        return Path(word).exists()
    except OSError:  # A word may be too long for a path.
        return False


def _is_fit(word: str) -> bool:
    """Return whether a command-line word names a model file that `paces fit` wrote."""
    with suppress(OSError), Path(word).open("rb") as file:
        return b'format = "paces-' in file.read(2000)
    return False


def _is_preset(word: str) -> bool:
    from paces_env.home_file.shipped import preset_names

    return word in preset_names()


def _is_home(word: str) -> bool:
    return _suffix(word) == ".toml" or _is_preset(word)


def _are_homes(word: str) -> bool:
    return all(map(_is_home, word.split(",")))


def _are_planners(word: str) -> bool:
    from planners.registry import NAMES, SHIELD

    names = [name.removesuffix(SHIELD).partition("@")[0] for name in word.split(",")]
    return all(name in NAMES or name.endswith(".zip") or re.fullmatch(r"[\w.]{2,}:[\w.]+", name) for name in names)


# For a word that lacks its flag: the flags to try, each with a test of what it takes.
_TAKES: dict[str, Callable[[str], bool]] = {
    "--set": lambda word: word in ("standard", "hard"),
    "--tasks": lambda word: not _are_planners(word),
    "--home": _is_home,
    "--homes": _are_homes,
    "--plot": lambda word: _suffix(word) in _PICTURES,
    "--date": lambda word: bool(re.fullmatch(r"\d{4}-\d\d-\d\d", word)),
    **dict.fromkeys(("--agents", "--planners", "--planner"), _are_planners),
}
_TAKES_IN: dict[str, dict[str, Callable[[str], bool]]] = {
    "fit": {"--out": lambda word: _suffix(word) == ".toml"},
    "paper": {"--out": bool},
    "bench": {"--only": bool},
}


class _CommandLine:
    """A _CommandLine sorts the words of one `paces` command into flags, flag values and arguments, to look for
    mistakes.
    """

    def __init__(self, command: str, parameters: Sequence[Any], words: list[str]) -> None:
        self.command = command
        self.words = words
        self.arguments = [each for each in parameters if each.param_type_name == "argument"]
        self.flags = {flag: each for each in parameters if each not in self.arguments for flag in each.opts}
        self.places: list[int] = []  # positions of the words that are neither a flag nor its value
        self.unknown: list[int] = []  # positions of the flags that the command does not have
        self.owners: dict[int, str] = {}  # for the position of each flag's value, that flag
        for place, word in enumerate(words):
            if place in self.owners:
                continue
            if not re.match(r"-\D", word):
                self.places.append(place)
            elif (flag := word.partition("=")[0]) not in self.flags:
                self.unknown.append(place)
            elif word == flag and not self.flags[flag].is_flag:
                self.owners[place + 1] = flag

    def instead(self, problem: str, start: int, end: int, *words: str) -> NoReturn:
        """Raise InputError that suggests the same command line with its words from `start` to `end` replaced by
        `words`.
        """
        _refuse(problem, self.command, *self.words[:start], *words, *self.words[end:])

    def check(self) -> None:
        """Raise InputError, with a correction where one is clear, if the command line has a recognised mistake."""
        if self.unknown:  # An unknown flag's values cannot be told from arguments, so nothing else is checked.
            self._check_flag(self.unknown[0])
            return
        suited = [place for place in self.places if self._suits(self.words[place])][: len(self.arguments)]
        for place in self.places:
            self._check_switch(place, place in suited)
            if place not in suited:
                self._check_stray(place)
        if len(self.places) > len(self.arguments):
            takes = f"only its {self._name()}" if self.arguments else "nothing"
            self._refuse_word(self.places[len(self.arguments)], f"paces {self.command} takes {takes} without a flag.")
        for argument in self.arguments[len(self.places) :]:
            if argument.required:
                _refuse(
                    f"{self._name()}: this argument is missing. {argument.help}",
                    self.command,
                    self._name(),
                    *self.words,
                )
        self._check_folder()

    def _name(self) -> str:
        return (self.arguments[0].metavar or self.arguments[0].name).upper()

    def _refuse_word(self, place: int, problem: str) -> NoReturn:
        _refuse(f"{self.words[place]}: {problem} For the flags, see: paces {self.command} --help")

    def _check_flag(self, place: int) -> None:
        """Raise InputError with the right form if the unknown flag at position `place` resembles something valid."""
        flag, _, value = self.words[place].partition("=")
        given = [value] if value else []
        problem = f"{flag}: paces {self.command} has no such flag."
        alike = next((group for group in _ALIKE if flag in group), ())
        for own in (each for each in alike if each in self.flags):
            self.instead(problem, place, place + 1, self.flags[own].opts[0], *given)
        guesses = _ARGUMENT_FLAGS.get(self.arguments[0].name, ()) if self.arguments else ()
        guesses += {"init": ("--home", *_OUT_FLAGS), "fit": ("--usage",)}.get(self.command, ())
        if flag in guesses and len(self.places) + len(given) == 1:
            self.instead(f"{problem} Give {self._name()} without a flag.", place, place + 1, *given)
        if self.command == "suite" and _TAKES["--set"](flag[2:]):
            self.instead(problem, place, place + 1, "--set", flag[2:])
        if self.command == "dataset" and flag in _OUT_FLAGS:
            _refuse(f"{problem} Name the data set with --id, and its folder with MINARI_DATASETS_PATH.")
        if self.command == "init" and flag == "--preset":
            _refuse(f'{problem} To start from a preset, begin a home file with a line like preset = "solar".')

    def _suits(self, word: str) -> bool:
        """Return whether a word could be the command's positional argument, such as a home or a file of readings."""
        name = self.arguments[0].name if self.arguments else None
        if name == "home" and not _is_home(word):
            other_file = _suffix(word) in (*_RESULTS, *_READINGS, ".zip", ".paces")
            return _exists(word) and not other_file
        if self.command in ("backtest", "audit", "table"):
            return _suffix(word) != ".toml" and (_exists(word) or not _is_preset(word))
        return not (self.command == "init" and _is_preset(word))

    def _check_switch(self, place: int, suited: bool) -> None:
        """Raise InputError if the word at position `place` was meant as a value for a flag that takes none."""
        word = self.words[place]
        flag = self.words[place - 1] if place and place - 1 not in self.owners else ""
        if flag == "--json":
            meant = _suffix(word) == ".json" and not suited
        elif flag == "--tensorboard":
            meant = not suited and not _are_planners(word)
        elif self.command == "init":
            meant = not suited or (word.isdecimal() if flag == "--band" else _is_fit(word))
        else:
            meant = False
        if meant and flag in _SWITCH_FIXES:
            _refuse(f"{flag}: this flag takes no value. {_SWITCH_FIXES[flag].format(word=word)}")
        if self.command == "fit" and flag in ("--prices", "--car", "--hot-water") and not suited:
            _refuse(f"{flag}: this flag says what the one file holds, so fit each file by itself.", "fit", word, flag)

    def _check_stray(self, place: int) -> None:
        """Raise InputError with a correction if the word at position `place` is misplaced and its purpose is clear."""
        word = self.words[place]
        if self.owners.get(place - 1) in _LISTS:
            end = next(each for each in range(place, len(self.words) + 1) if each not in self.places)
            joined = ",".join(each.strip(",") for each in self.words[place - 1 : end])
            self.instead(f"{self.owners[place - 1]}: put commas between the values.", place - 1, end, joined)
        if self.command == "table" and place == self.places[0]:
            _refuse(f"{word} is a home, not a table. Save its table first.", "solve", word, "--out", "home.paces")
        if self.command == "init" and _is_preset(word):
            _refuse(f"{word} is a preset's name, which would hide a file of that name.", "init", f"{word}.toml")
        for flag, takes in (_TAKES | _TAKES_IN.get(self.command, {})).items():
            if flag in self.flags and flag not in self.words and takes(word):
                end = place + 1
                while flag in _LISTS and end in self.places and takes(self.words[end]):
                    end += 1
                self.instead(f"{word} needs a flag before it.", place, end, flag, ",".join(self.words[place:end]))
        if self.arguments and self.arguments[0].name == "home":
            self._check_home(place)

    def _check_home(self, place: int) -> None:
        """Raise InputError if the word at position `place` should be a home, but is an env id or other file."""
        import gymnasium

        import paces_env  # noqa: F401 (it registers the ids)

        word = self.words[place]
        homes = [self.words[each] for each in self.places if _are_homes(self.words[each])]
        if self.command == "compare" and word in homes:
            _refuse(f"{word}: paces compare takes one home.", "sweep", "--homes", ",".join(homes))
        if word.startswith("PACES") and word in gymnasium.registry:
            own = gymnasium.spec(word).kwargs
            problem = f"{word} is an env id, not a home."
            if own.keys() == {"home"}:
                self.instead(problem, place, place + 1, own["home"])
            if own:
                _refuse(f"{problem} Its episodes differ in home or prices.", "suite", "--set", "hard", "--tasks", word)
        if _suffix(word) == ".paces":
            _refuse(f"{word} is a schedule table, not a home.", "table", word)
        if _suffix(word) in _READINGS and _exists(word):
            _refuse(f"{word} is not a home. Fit it first, and give the result to paces init --usage.", "fit", word)
        if _suffix(word) in _RESULTS:
            self._refuse_word(place, "this is not a home. Give a preset or a home file, and name outputs by flag.")

    def _check_folder(self) -> None:
        """Raise InputError if --out takes a folder but was given a file name, like report.html."""
        for place, flag in self.owners.items():
            if flag == "--out" and place < len(self.words) and self.flags[flag].help == OUT_FOLDER_HELP:
                word = self.words[place]
                if _suffix(word) in _RESULTS and not _exists(word):
                    problem = f"--out: paces {self.command} writes several files, so it takes a folder."
                    self.instead(problem, place, place + 1, str(Path(word).with_suffix("")))


def _with_page_named(words: list[str], parameters: Sequence[Any]) -> list[str]:
    """Rewrite the arguments of `paces play` so that a bare HTML file name means `--page --out NAME`."""
    words = [part for word in words for part in (word.split("=", 1) if word.startswith("--page=") else [word])]
    for place in _CommandLine("play", parameters, words).places:
        if _suffix(words[place]) in _PAGES and "--out" not in words:
            return [*words[:place], "--page", "--out", *words[place:]]
    return words


class Guiding(TyperCommand):
    """Guiding is a Typer command that checks its arguments for common mistakes before it parses them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args == ["help"] and not _exists("help"):
            args = ["--help"]
        if self.name == "play":
            args = _with_page_named(args, self.params)
        if not {"--", *ctx.help_option_names} & set(args):
            _CommandLine(self.name or "", self.params, args).check()
        return super().parse_args(ctx, args)


def with_command_first(words: list[str], commands: Sequence[str]) -> list[str]:
    """Return the words after `paces`, with `help` and `version` turned into flags.

    If the first word should have been a subcommand and the intent is clear, raise InputError with the corrected line.
    """
    first = words[0] if words else ""
    if first in ("help", "version"):
        return [*words[1:2], "--help"] if first == "help" else ["--version"]
    if first in ("", "-h", "--help", "--version", *commands):
        return words
    if first in _OTHER_COMMANDS:
        _refuse(f"{first} is not a command. {_OTHER_COMMANDS[first]}")
    if first.startswith("-"):
        for place in (place for place, word in enumerate(words) if word in commands):
            _refuse(f"{first} belongs after the command.", *words[place:], *words[:place])
    elif _is_home(first):
        _refuse(f"{first} is a home, so it needs a command before it.", "solve", *words)
    return words
