"""Money is never printed in exponent form, however small or large the currency's unit."""

import ast
import re
from pathlib import Path

import pytest

from experiments.reports import output
from experiments.reports.figures import panels

EXPONENT = re.compile(r"\b\d+(?:\.\d+)?e[-+−]\d+")
HOME = """slots = 4
[prices]
per_kwh = [{0}, {3}, {1}, {2}]
export_per_kwh = {1}
[grid]
max_export_w = 500
max_import_w = 900
overload_per_kwh = {3}
[battery]
capacity_wh = 1000
step_wh = 100
initial_wh = 1000
max_charge_w = 500
max_discharge_w = 500
[privacy]
band_w = 200
reference_w = 300
penalty_per_kwh = {0}
[usage]
levels_w = [[100, 700], [100, 900], [200, 500], [0, 600]]
histograms = [[0.5, 0.5], [0.5, 0.5], [0.5, 0.5], [0.5, 0.5]]
[car]
electric_w = 500
needs_wh = [500]
need_chances = [1]
plug_in = [0.5, 0.5, 0, 0]
unplug = [0, 0, 0.5, 1]
shortfall_per_kwh = {3}
"""


@pytest.mark.parametrize(
    ("amount", "digits", "shown"),
    [
        (5.9e-05, 2, "0.000059"),
        (-5.94e-05, 2, "-0.000059"),
        (1234567.8, 3, "1234568"),
        (1200.0, 3, "1200"),
        (0.25, 6, "0.25"),
        (0.99996, 3, "1"),
        (-1e-17, 3, "0"),
        (0, 3, "0"),
        (0.16554, None, "0.1655"),
        (1e-06, None, "<0.0001"),
        (-1e-17, None, "0.0000"),
        (2e16, None, "20000000000000000.0000"),
    ],
)
def test_an_amount_is_written_out(amount, digits, shown):
    assert output.money(amount, digits) == shown


def test_a_timers_small_loss_is_written_out(paces):
    assert re.search(r"costs 0\.0000\d\d per day more", " ".join(paces("solve", "paper").out.split()))


@pytest.mark.parametrize("unit", [1e-7, 1e6])
@pytest.mark.parametrize(
    "command", ["solve", "compare --planners dp,rule --workers 1 --days 5", "frontier --tolerance 0.1"]
)
def test_no_command_or_page_has_an_exponent(paces, tmp_path, unit, command):
    (tmp_path / "home.toml").write_text(HOME.format(*(unit * price for price in (1.1, 2.3, 3.7, 9.1))))
    ran = paces(*command.split(), "home.toml")
    assert ran.code == 0, ran.err
    pages = [re.sub(r"<[^>]*>", " ", page.read_text(encoding="utf-8")) for page in tmp_path.rglob("*.html")]
    assert EXPONENT.findall(" ".join([ran.out, ran.err, *pages])) == []


@pytest.mark.parametrize("amounts", [(1e-7, 3e-7), (2e7, 9e7), (16.55001, 16.55002)])
def test_an_axis_has_no_factor_in_its_corner(amounts):
    figure, (axes,) = panels()
    axes.plot(amounts)
    output.png(figure)
    assert axes.yaxis.get_offset_text().get_text() == ""


def test_no_source_gives_money_a_format_that_may_take_an_exponent():
    fields = [
        (path.name, ast.unparse(node.value), ast.unparse(node.format_spec))
        for path in Path(output.__file__).parents[1].rglob("*.py")
        for text in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(text, ast.JoinedStr) and len(text.values) > 1  # A field alone may only be rounding a number.
        for node in text.values
        if isinstance(node, ast.FormattedValue) and node.format_spec
    ]
    amounts = [each for each in fields if re.search("price|per_kwh|cents|cost|bill|objective|penalty", each[1].lower())]
    assert amounts
    assert [each for each in amounts if re.search(r"[eg]['\"]", each[2])] == []
