"""Read delimited text, such as CSV, in any common encoding."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from encodings import search_function
from functools import partial
from itertools import chain, islice
from typing import IO

from paces_env.errors import InputError
from paces_env.files import marked_encoding
from paces_env.readers.formats.members import Member
from paces_env.readers.table import HEAD_ROWS, NoTableError, Rows

_MAX_LINE_CHARACTERS = 1_000_000
_SNIFFED_BYTES = 1 << 20
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(33, 127) if chr(code) not in '",;|'}
_PLAIN = _FULL_WIDTH | {0xFEFF: "", 0x1A: "", 0xA0: " ", 0x202F: " "}
_WRAPPED = re.compile(r'"([^"]*(?:""[^"]*)*)"[,;\s]*')


@contextmanager
def open_text(member: Member) -> Iterator[IO[str]]:
    head = member.head(_SNIFFED_BYTES)
    try:
        codecs.getincrementaldecoder(encoding := marked_encoding(head) or "utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits and separators are the same in every such code page; only names could show wrongly.
        declared = re.match(r"""<\?xml[^>]*encoding=["']([\w-]+)""", head[:200].decode("latin-1"))
        known = declared and not declared[1].lower().startswith("utf") and search_function(declared[1].lower())
        encoding = marked_encoding(head) or (known.name if known else "cp1252")
    with member.open() as file:
        yield io.TextIOWrapper(file, encoding=encoding, errors="replace", newline="")


def _lines(member: Member, file: IO[str]) -> Iterator[str]:
    """Yield a text file's lines, with byte-order marks, unusual spaces and full-width characters normalised.

    Raise an InputError if the file is binary.
    """
    lines = iter(partial(file.readline, _MAX_LINE_CHARACTERS), "")
    head = list(islice(lines, HEAD_ROWS))
    # A spreadsheet that expected another separator saves each whole line in quotes.
    wrapped = sum(bool(_WRAPPED.fullmatch(line)) for line in head) > sum(bool(line.strip()) for line in head) / 2
    for number, line in enumerate(chain(head, lines)):
        if len(line) == _MAX_LINE_CHARACTERS or "\0" in line:
            error = NoTableError if number < HEAD_ROWS else InputError
            raise error(f"{member.path}: is not a text table. Save it as CSV or xlsx.")
        line = line.translate(_PLAIN)
        whole = (wrapped or ',""' in line) and _WRAPPED.fullmatch(line)
        yield whole[1].replace('""', '"') + "\n" if whole else line


def separator_of(member: Member) -> str:
    """Detect a text file's field separator: the first of tab, semicolon and bar that most lines have, else comma.

    The comma comes last because it may be a decimal mark. A first line such as "sep=;" overrides the detection.
    """
    with open_text(member) as file:
        lines = list(islice(_lines(member, file), HEAD_ROWS))
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return declared[1]
    filled = [re.sub(r'"[^"]*"', "", line).strip(" \r\n") for line in lines if line.strip()]
    filled += [line for line in filled if len(re.split("[\t;]", line)) > 23] * 4  # Titles may outnumber wide rows.
    return next((mark for mark in "\t;|" if sum(mark in line for line in filled) > len(filled) / 2), ",")


def text_rows(member: Member, separator: str) -> Rows:
    """Yield the line number and the cells of each row of a delimited text file, skipping blank lines and comments."""
    with open_text(member) as file:
        reader = csv.reader(_lines(member, file), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not cells[0].startswith(("#", "sep=")):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{member.path}: line {reader.line_num}: {error}. Check that line's quotes.") from None
