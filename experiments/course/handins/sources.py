"""Analyse a student's code without running it: decode it, and find the names that each statement defines and uses."""

import ast
import io
import re
import symtable
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple

from experiments.course.parts import PARTS
from paces_env.files import marked_encoding

_CODE_SUFFIXES = (".py", ".pyw", ".ipynb", ".txt", "")
_MAX_PARSED_LETTERS = 5_000_000  # A syntax tree takes about a hundred times the memory of its text.
_UNPARSEABLE = (SyntaxError, ValueError, RecursionError, MemoryError)


class Names(NamedTuple):
    """The module-level names that one Python statement defines (`bound`), reads (`used`) or assigns via `global`."""

    bound: set[str]
    used: set[str]
    declared: set[str]  # assigned inside a function, through `global`


def may_be_code(name: str) -> bool:
    """Return whether a file may hold Python code, judged by its extension.

    ".txt" and no extension both count, since Notepad adds the first and a name may lose its own.
    """
    return PurePath(name).suffix.lower() in _CODE_SUFFIXES or ".ipynb" in name.lower()


def python_reads(raw: bytes) -> str | None:
    """Return the bytes decoded as Python's importer would decode a source file, or None if it would reject them."""
    with suppress(SyntaxError, UnicodeError, LookupError):
        if b"\0" not in raw:
            return raw.decode(tokenize.detect_encoding(io.BytesIO(raw).readline)[0])
    return None


def text_of(raw: bytes) -> str:
    """Decode a source file's bytes to text with Unix line endings.

    UTF-16 and cp1252 are accepted too, since editors and shells on Windows save files in them.
    """
    text = python_reads(raw) or raw.decode(marked_encoding(raw) or "cp1252", "replace")
    return re.sub(r"\r+\n|\r", "\n", text)


def parsed(text: str) -> ast.Module | None:
    """Return the syntax tree of Python source, or None if it is invalid for this interpreter or too large."""
    if len(text) <= _MAX_PARSED_LETTERS:
        with suppress(*_UNPARSEABLE), warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            symtable.symtable(ast.unparse(tree), "", "exec")
            return tree
    return None


def mentions_def(text: str, *functions: str) -> bool:
    """Return whether the text contains `def name(` for any of the function names. The text need not be valid Python."""
    return any(re.search(rf"def\s+{function}\s*\(", text) for function in functions if function)


def parts_defined(raw: bytes) -> set[str]:
    """Return the starter file names of the assignment parts whose main function these bytes seem to define."""
    text = text_of(raw)
    return {part.file for part in PARTS if mentions_def(text, part.function)}


def _scopes(table: symtable.SymbolTable) -> Iterator[symtable.SymbolTable]:
    for child in table.get_children():
        yield child
        yield from _scopes(child)


@lru_cache(maxsize=2048)
def names_of(statement: ast.stmt) -> Names:
    """Return the module-level names that a statement defines and uses.

    Names in type annotations do not count as used.
    """
    with warnings.catch_warnings(action="ignore"):
        top = symtable.symtable(f"from __future__ import annotations\n{ast.unparse(statement)}", "", "exec")
    outer = [symbol for symbol in top.get_symbols() if symbol.get_name() != "annotations"]
    inner = [symbol for scope in _scopes(top) for symbol in scope.get_symbols() if symbol.is_global()]
    return Names(
        {symbol.get_name() for symbol in outer if symbol.is_assigned() or symbol.is_imported()},
        {symbol.get_name() for symbol in outer + inner if symbol.is_referenced()},
        {symbol.get_name() for symbol in inner if symbol.is_assigned()},
    )


def is_main_block(statement: ast.stmt) -> bool:
    """Return whether a statement is the `if __name__ == "__main__":` block, which an import does not run."""
    return isinstance(statement, ast.If) and "__name__ ==" in ast.unparse(statement.test)


def code_of(function: ast.FunctionDef) -> list[ast.stmt]:
    """Return the statements of a function's body, without docstrings, `pass` and `...`."""
    return [
        statement
        for statement in function.body
        if not isinstance(statement, ast.Pass)
        and not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant))
    ]


def is_written(function: ast.FunctionDef) -> bool:
    """Return whether a student has filled in a function.

    It must have code, and must not reach the starter's `raise NotImplementedError` before any `return`.
    """
    for statement in (code := code_of(function)):
        if isinstance(statement, ast.Raise) and "NotImplemented" in ast.unparse(statement):
            return False
        if not isinstance(statement, ast.FunctionDef) and any(isinstance(n, ast.Return) for n in ast.walk(statement)):
            return True
    return bool(code)


def imported_modules(tree: ast.Module) -> set[str]:
    """Return every word in a module's import statements, which includes the name of each module that it imports."""
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    return {word for node in imports for word in re.findall(r"\w+", ast.unparse(node))}
