"""Find the answer to each part of the assignment by the functions that a file defines, whatever the file is called.

An untouched starter file is recognised by its unwritten functions, and not by its text. That works for the starter
files of every release, however an editor has saved them.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from experiments.course.handins import sources
from experiments.course.handins.names import before_copying, kit_file, named_part, readable
from experiments.course.handins.notebooks import Notebook, is_exported, read_notebook, script_for
from experiments.course.parts import PARTS, PPO_PART, Part

_DOCUMENTS = (".md", ".rtf", ".html", ".htm", ".tex", ".json", ".bak", ".py~")
_UNRUNNABLE = (".pdf", ".doc", ".docx", ".odt", ".pages", ".rtf", ".pyc", ".lnk", ".url", ".ipynb", ".gdoc")
_TRAIN = "train"
# Statements that the starter files already contain: those in train(), and the notebook's example policy.
_GIVEN = {
    "torch.set_num_threads(1)",
    "env = Shaped(SmartHomeVecEnv(num_envs=256))",
    "raise NotImplementedError",
    "cheap = now.price_per_kwh < np.mean(home.prices_per_kwh)",
    "return tiny.action_of(starts=[cheap, cheap], move=1 if cheap else -1)",
}


class Progress(IntEnum):
    """How complete a student's answer is: still the starter code, partly written, or written."""

    UNTOUCHED = 0
    BEGUN = 1  # only the warm-up function, an unfinished function, or a file that is not valid Python
    WRITTEN = 2


@dataclass(frozen=True)
class Attempt:
    """One Python script in a submission that may be the answer to a part of the assignment."""

    path: Path
    shown: str  # the name to use in messages to the student
    progress: Progress
    content: str  # the code without comments or formatting, to recognise duplicates
    imports: frozenset[str] = frozenset()
    from_notebook: bool = False


@dataclass
class Answers:
    """What a submission holds for one part of the assignment: candidate scripts, and warnings about unusable files."""

    attempts: list[Attempt] = field(default_factory=list)  # the likeliest first
    doubts: list[str] = field(default_factory=list)  # messages about possible answers that cannot be run
    hints: list[str] = field(default_factory=list)  # weaker doubts, reported only if no answer is fully written


def _is_given(function: ast.FunctionDef) -> bool:
    return all(ast.unparse(statement) in _GIVEN for statement in sources.code_of(function))


def _takes(statement: ast.stmt | None, count: int) -> bool:
    """Return whether a statement defines a function that accepts `count` arguments, or is an alias like `f = g`."""
    function = statement.value if isinstance(statement, ast.Assign) else statement
    if not isinstance(function, ast.FunctionDef | ast.Lambda):
        return isinstance(function, ast.Name)
    most = len(function.args.posonlyargs + function.args.args)
    return most - len(function.args.defaults) <= count and (count <= most or bool(function.args.vararg))


def _binding(statements: list[ast.stmt], name: str) -> ast.stmt | None:
    """Return the last of a module's statements that defines `name` when the module is imported, or None."""
    for statement in reversed(statements):
        if name and not sources.is_main_block(statement) and name in sources.names_of(statement).bound:
            return statement
    return None


def _function_progress(function: ast.stmt | None) -> Progress:
    if not isinstance(function, ast.FunctionDef):
        return Progress.WRITTEN if function else Progress.UNTOUCHED
    if _is_given(function):
        return Progress.UNTOUCHED
    return Progress.WRITTEN if sources.is_written(function) else Progress.BEGUN


def _progress(statements: list[ast.stmt], part: Part, named: bool) -> Progress | None:
    """Return how complete a script's answer to one part is, or None if the script has nothing for that part.

    `named` says that the file has the part's usual name. In any other file, a function counts only if it takes the
    right number of arguments.
    """
    main, step = _binding(statements, part.function), _binding(statements, part.step)
    if not named:
        main = main if _takes(main, len(part.parameters)) else None
        step = step if _takes(step, part.step_arguments) else None
    elif not main and any(isinstance(s, ast.ImportFrom) and s.names[0].name == "*" for s in statements):
        return Progress.WRITTEN
    if not main and not step:
        return Progress.BEGUN if named else None
    progress = _function_progress(main)
    if main and part.number == PPO_PART.number and (train := _binding(statements, _TRAIN)):
        # The starter's agent() is already complete and only calls train(), so train() shows the student's progress.
        progress = _function_progress(train) if _TRAIN in sources.names_of(main).used else progress
    return max(progress, min(_function_progress(step), Progress.BEGUN))


def _content(statements: list[ast.stmt]) -> str:
    return "\n".join(ast.unparse(statement) for statement in statements if not sources.is_main_block(statement))


def _resembles(function: ast.FunctionDef, part: Part) -> bool:
    """Return whether a function looks like the answer to a part of the assignment, by its name or its arguments.

    For part 1, a function of `now` alone also counts, since the example in the notebook has that signature.
    """
    if part.number == PPO_PART.number:
        return function.name == _TRAIN and ".learn(" in ast.unparse(function)
    arguments = tuple(argument.arg for argument in function.args.args if argument.arg != "self")
    if part.function.replace("_", "") in function.name.lower().replace("_", ""):
        return len(arguments) - len(function.args.defaults) <= len(part.parameters)
    return arguments[:2] == part.parameters[:2] or (part.number == 1 and arguments == part.parameters[:1])


def _lookalike(statements: list[ast.stmt], part: Part) -> str | None:
    """Return the name of a function that may be the part's answer but is misnamed or nested, or None."""
    functions = (node for top in statements for node in ast.walk(top) if isinstance(node, ast.FunctionDef))
    return next((f.name for f in functions if _resembles(f, part) and _function_progress(f) == Progress.WRITTEN), None)


class _Search:
    """Collects the candidate answers to every part of the assignment, as a submission's files are read one by one.

    Code that is extracted from a notebook is written to a script beside that notebook.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self.found = {part.file: Answers() for part in PARTS}

    def _shown(self, path: Path) -> str:
        return readable(path.relative_to(self._root).as_posix())

    def _doubt(self, part: Part, text: str, faint: bool = False) -> None:
        answers, fix = self.found[part.file], f"Put your {part.signature} in {part.file}, and hand that in."
        (answers.hints if faint else answers.doubts).append(f"{text} {fix}")

    def _note_lookalike(self, statements: list[ast.stmt], part: Part, shown: str) -> None:
        if name := _lookalike(statements, part):
            self._doubt(
                part, f"{name}() in {shown} may be the answer, but the grader cannot call it as it is.", faint=True
            )

    def read(self, path: Path) -> None:
        shown, suffix = self._shown(path), path.suffix.lower()
        if not (sources.may_be_code(path.name) or suffix in _DOCUMENTS + _UNRUNNABLE):
            return
        text = sources.text_of(raw := path.read_bytes())
        if text.lstrip().startswith("{") and (notebook := read_notebook(text)):
            self._notebook(path, notebook, shown)
        elif suffix in _DOCUMENTS + _UNRUNNABLE or text.startswith("{\\rtf"):
            for part in PARTS:
                defines = sources.mentions_def(text, part.function)
                if defines or (named_part(path.name) == part.file and suffix in (*_UNRUNNABLE, ".py")):
                    problem = f"{shown} may hold the answer, but is damaged, or is no Python file or notebook."
                    self._doubt(part, problem, faint=not defines)
        elif suffix in (".py", ".pyw") or kit_file(path.name) or sources.parts_defined(raw):
            # Re-encode helper modules too, since an answer may import them.
            if sources.python_reads(raw) is None or b"\r\r" in raw:
                path.write_text(text, encoding="utf-8")
            self._script(path, text, shown)

    def _script(self, path: Path, text: str, shown: str) -> None:
        tree, name = sources.parsed(text), kit_file(path.name)
        if is_exported(text) and not (tree and name):
            (notebook := Notebook()).add(text)
            if not notebook.broken:
                self._notebook(path, notebook, shown)
                return
        for part in PARTS:
            if not tree:
                if name == part.file or sources.mentions_def(text, part.function):
                    self.found[part.file].attempts.append(Attempt(path, shown, Progress.BEGUN, text))
                continue
            # A student's test script may be named after the part, and only import its function.
            imports = frozenset(sources.imported_modules(tree))
            named = name == part.file and Path(part.file).stem not in imports
            if (progress := _progress(tree.body, part, named)) is not None:
                self.found[part.file].attempts.append(Attempt(path, shown, progress, _content(tree.body), imports))
            if progress != Progress.WRITTEN:
                self._note_lookalike(tree.body, part, shown)
            if progress is None and named_part(path.name) == part.file and Path(part.file).stem not in imports:
                self._doubt(part, f"{shown} is named after this part, but has no {part.function}().", faint=True)
            elif re.search(rf"(?m)^#\s*def {part.function}\(", text):
                self._doubt(part, f"{part.function}() is commented out in {shown}.", faint=True)

    def _notebook(self, path: Path, notebook: Notebook, shown: str) -> None:
        for name, text in notebook.files.items():
            file = path.with_name(name)
            file = _unused(path, name) if file.exists() else file
            file.write_text(text, encoding="utf-8", errors="replace")
            self._script(file, text, f"{name} in {shown}")
        for part in PARTS:
            for number, statements in enumerate(_versions(notebook.statements, part)):
                if progress := _progress(statements, part, named=False):
                    answers = {part.function, part.step} - {""}
                    text = script_for(statements, answers, answers | ({_TRAIN} if part is PPO_PART else set()))
                    (file := _unused(path, part.file)).write_text(text, encoding="utf-8", errors="replace")
                    label = f"an earlier {part.function}() in {shown}" if number else shown
                    imports = frozenset(sources.imported_modules(ast.Module(statements, [])))
                    self.found[part.file].attempts.append(Attempt(file, label, progress, text, imports, True))
            self._note_lookalike(notebook.statements, part, shown)
            if any(sources.mentions_def(cell, part.function) for cell in notebook.broken):
                self._doubt(part, f"The cell of {shown} that defines {part.function}() is text, or no valid Python.")


def _unused(notebook: Path, name: str) -> Path:
    """Return a path beside the notebook that does not exist yet, for a script that is extracted from the notebook."""
    number = 1
    while (path := notebook.with_name(f"notebook{number}_{name}")).exists():
        number += 1
    return path


def _versions(statements: list[ast.stmt], part: Part) -> Iterator[list[ast.stmt]]:
    """Yield a notebook's statements once for each definition of the part's function, the last definition first.

    Cells can be run in any order, so an earlier definition may be the one that the student meant.
    """

    def defines(statement: ast.stmt, *names: str) -> bool:
        return isinstance(statement, ast.FunctionDef) and statement.name in names

    def replaces(statement: ast.stmt) -> bool:
        """Return whether a statement overwrites the part's function, like `agent = agent()`.

        Wrapping the function, like `rule = cache(rule)`, does not count.
        """
        names = sources.names_of(statement)
        called = any(isinstance(n, ast.Call) and ast.unparse(n.func) == part.function for n in ast.walk(statement))
        return part.function in names.bound and (called or part.function not in names.used)

    # Drop unwritten starter functions, so that one pasted in later does not hide the answer.
    kept = [s for s in statements if not (defines(s, part.function, part.step, _TRAIN) and not _function_progress(s))]
    arguments = len(part.parameters)
    places = [i for i, s in enumerate(kept) if part.function in sources.names_of(s).bound and _takes(s, arguments)]
    for place in reversed(places):
        yield [s for i, s in enumerate(kept) if i <= place or not (i in places or replaces(s))]
    if not places:
        yield kept


def _likelihood(attempt: Attempt, part: Part) -> tuple[object, ...]:
    """Return a sort key that puts first the attempt that the student most likely meant as the answer.

    It prefers, in order: the most complete code, a script over a notebook, the starter's file name, a similar name, the
    shallowest folder, and the latest copy or version number.
    """
    name = attempt.path.name
    plain, copy = before_copying(name)
    numbers = [] if attempt.from_notebook else re.findall(r"\d+", name)
    return (
        -attempt.progress,
        attempt.from_notebook,
        plain != part.file,
        named_part(name) != part.file,
        len(attempt.path.parts),
        -copy,
        "final" not in name.lower(),
        [-int(number) for number in numbers] + [0],
    )


def find_answers(root: Path, files: list[Path]) -> dict[str, Answers]:
    """Return the distinct candidate answers in a submission's files, keyed by each part's starter file name.

    An untouched starter file is listed only if the part has no other candidate.
    """
    search = _Search(root)
    for path in files:
        search.read(path)
    for part in PARTS:
        answers = search.found[part.file]
        if all(attempt.progress < Progress.WRITTEN for attempt in answers.attempts):
            answers.doubts += answers.hints
        if not answers.attempts:
            continue
        first, *others = sorted(answers.attempts, key=lambda attempt: _likelihood(attempt, part))
        distinct = {first.content: first}
        for other in others:
            helps = other.path.stem in first.imports and other.path.is_relative_to(first.path.parent)
            if other.progress and not helps:
                distinct.setdefault(other.content, other)
        answers.attempts = list(distinct.values())
    return search.found
