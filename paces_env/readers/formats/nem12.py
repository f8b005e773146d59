"""Read NEM12, Australia's meter data format, where a 200 record starts a channel and a 300 record holds one day."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from paces_env.errors import InputError
from paces_env.home.clock import DAY_MINUTES
from paces_env.readers.cells.stamps import DATE_LIKE
from paces_env.readers.table import NoTableError, Rows

_HEADER = ["NMI", "channel", "start", "end", "value", "unit", "quality"]
_DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_QUALITIES = {"A": "actual", "E": "estimated", "S": "substituted", "F": "substituted", "N": "missing"}


def is_nem12(head: Sequence[Sequence[str]]) -> bool:
    """Return whether a file's first rows are in the Australian NEM12 meter format, with or without its 100 header."""
    opening = [row[0] for row in head[:5]]
    return {"200", "300"} <= set(opening) or any("".join(row[:2]).upper().startswith("100NEM1") for row in head[:5])


def _intervals(channel: list[str], cells: list[str]) -> Iterator[list[str]]:
    """Yield a table row for each interval in one day of NEM12 meter data.

    `cells` is the day's 300 record, and `channel` is the 200 record that describes its channel.
    """
    nmi, suffix, unit, minutes = channel[1], channel[4].upper(), channel[7], int(channel[8])
    date = cells[1]
    count = DAY_MINUTES // minutes
    quality = cells[2 + count][:1].upper()
    if not quality.isalpha() or not DATE_LIKE.match(date):
        raise ValueError(quality)
    name = f"{suffix} {_DIRECTIONS.get(suffix[:1], '')}".strip()
    # The market's clock is UTC+10 all year.
    stamps = [f"{date} {at // 60:02d}:{at % 60:02d}+10:00" for at in range(0, DAY_MINUTES + 1, minutes)]
    for (start, end), value in zip(pairwise(stamps), cells[2 : 2 + count], strict=True):
        yield [nmi, name, start, end, value, unit, _QUALITIES.get(quality, "")]


def nem12_rows(path: str, rows: Callable[[], Rows]) -> Rows:
    """Convert a NEM12 meter file to a plain table: a header, then a row for each interval of each channel.

    The quality flags in the file's 400 records are applied to their intervals.
    """
    yield 0, _HEADER
    channel: list[str] = []
    day: list[tuple[int, list[str]]] = []  # held back, since 400 records after it give its intervals' quality
    for line, cells in rows():
        if cells[0] in ("250", "550"):
            raise NoTableError(f"{path}: is NEM13, which has no intervals. Ask your retailer for NEM12.")
        if cells[0] != "400":
            yield from day
            day = []
        try:
            if cells[0] == "200":
                channel = cells
                if int(channel[8]) not in (1, 5, 10, 15, 30, 60):
                    raise ValueError(channel[8])
            elif cells[0] == "300":
                day = [(line, row) for row in _intervals(channel, cells)]
            elif cells[0] == "400":
                for interval in range(int(cells[1]), int(cells[2]) + 1):
                    day[interval - 1][1][-1] = _QUALITIES[cells[3][:1].upper()]
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"{path}: line {line}: is not a whole NEM12 {cells[0]} record for its channel's interval length. "
                "Download the file again."
            ) from None
    yield from day
