"""Reading a student's code without running it: in any encoding, and what each statement binds and uses."""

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
_MAX_PARSED_LETTERS = 5_000_000  # A tree takes about a hundred times the memory of its text.
_UNPARSEABLE = (SyntaxError, ValueError, RecursionError, MemoryError)


class Names(NamedTuple):
    """The module's names that a statement binds, and those that it or its functions use."""

    bound: set[str]
    used: set[str]
    declared: set[str]  # by `global`


def may_be_code(name: str) -> bool:
    """By its ending. Notepad adds .txt, and a name may have lost its ending."""
    return PurePath(name).suffix.lower() in _CODE_SUFFIXES or ".ipynb" in name.lower()


def python_reads(raw: bytes) -> str | None:
    """The text, if Python can import a file of these bytes as it is."""
    with suppress(SyntaxError, UnicodeError, LookupError):
        if b"\0" not in raw:
            return raw.decode(tokenize.detect_encoding(io.BytesIO(raw).readline)[0])
    return None


def text_of(raw: bytes) -> str:
    """With plain line endings. Windows' editors and shells also save as UTF-16, or in the local code page."""
    text = python_reads(raw) or raw.decode(marked_encoding(raw) or "cp1252", "replace")
    return re.sub(r"\r+\n|\r", "\n", text)


def parsed(text: str) -> ast.Module | None:
    """None if it is no Python that this interpreter knows."""
    if len(text) <= _MAX_PARSED_LETTERS:
        with suppress(*_UNPARSEABLE), warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            symtable.symtable(ast.unparse(tree), "", "exec")
            return tree
    return None


def mentions_def(text: str, *functions: str) -> bool:
    """Whether it seems to define one of these, be it a script, a notebook's JSON or a document."""
    return any(re.search(rf"def\s+{function}\s*\(", text) for function in functions if function)


def parts_defined(raw: bytes) -> set[str]:
    """The kit's files whose main function this file seems to define."""
    text = text_of(raw)
    return {part.file for part in PARTS if mentions_def(text, part.function)}


def _scopes(table: symtable.SymbolTable) -> Iterator[symtable.SymbolTable]:
    for child in table.get_children():
        yield child
        yield from _scopes(child)


@lru_cache(maxsize=2048)
def names_of(statement: ast.stmt) -> Names:
    """Annotations count as no use."""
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
    """Whether it is `if __name__ == "__main__":`, which an import does not run."""
    return isinstance(statement, ast.If) and "__name__ ==" in ast.unparse(statement.test)


def code_of(function: ast.FunctionDef) -> list[ast.stmt]:
    """Its statements, without docstrings, `pass` and `...`."""
    return [
        statement
        for statement in function.body
        if not isinstance(statement, ast.Pass)
        and not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant))
    ]


def is_written(function: ast.FunctionDef) -> bool:
    """Whether it has code, and can return before it comes to a starter's `raise NotImplementedError`."""
    for statement in (code := code_of(function)):
        if isinstance(statement, ast.Raise) and "NotImplemented" in ast.unparse(statement):
            return False
        if not isinstance(statement, ast.FunctionDef) and any(isinstance(n, ast.Return) for n in ast.walk(statement)):
            return True
    return bool(code)


def imported_modules(tree: ast.Module) -> set[str]:
    """Every word of its imports that may be a module's name."""
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    return {word for node in imports for word in re.findall(r"\w+", ast.unparse(node))}
