"""A pandas DataFrame or Series as rows of text, so that it is read by the same rules as a file."""

import pandas as pd

from paces_env.readers.cells.numbers import cell_text
from paces_env.readers.table import HEAD_ROWS, Rows


def flat_frame(given: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With its index among the columns, unless that only numbers the rows."""
    frame = given.to_frame("value" if given.name is None else given.name) if given.ndim == 1 else given
    index = frame.index
    if isinstance(index, pd.IntervalIndex):
        index = pd.MultiIndex.from_arrays([index.left, index.right], names=["start", "end"])
    elif isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    frame = frame.set_axis(names, axis=1).set_axis(index.set_names([name or "index" for name in index.names]))
    return frame.reset_index(drop=index.names == [None] and index.dtype.kind in "iu", allow_duplicates=True)


def frame_zone(frame: pd.DataFrame) -> str | None:
    """The name of its times' zone. UTC and bare offsets do not say which clock a home follows."""
    names = (str(kind.tz) for kind in frame.dtypes if isinstance(kind, pd.DatetimeTZDtype))
    return next((name.split("zoneinfo/")[-1].strip("')") for name in names if "/" in name and "UTC" not in name), None)


def frame_rows(frame: pd.DataFrame) -> Rows:
    """The header, and then each row, numbered from 1."""
    yield 0, list(frame.columns)
    for first in range(0, len(frame), 10 * HEAD_ROWS):
        block = frame.iloc[first : first + 10 * HEAD_ROWS].astype(object)
        for line, row in enumerate(block.where(block.notna(), None).to_numpy().tolist(), first + 1):
            if any(cells := [cell_text(cell).strip() for cell in row]):
                yield line, cells
