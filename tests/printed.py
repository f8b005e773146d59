"""Read back what the commands print."""

import re
from decimal import Decimal


def cost_rows(text):
    """Return the amounts in the cost table of `paces solve` by row name, after checking that every column adds up."""
    table = text.partition("\nExpected cost ")[2].partition("\n\n")[0]
    rows, sums = {}, None
    for sign, name, cells in re.findall(r"^([ +=]) (\S.*?)((?:\s+-?\d+\.\d{4,})+)$", table, re.MULTILINE):
        rows[name] = amounts = [Decimal(cell) for cell in cells.split()]
        if sign == "=":
            assert amounts == sums, table
        else:
            sums = [a + b for a, b in zip(sums, amounts, strict=True)] if sums else amounts
    assert list(rows)[-1] == "Total cost"
    return rows
