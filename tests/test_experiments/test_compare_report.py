"""The report of `paces compare` as a browser shows it: it holds only what was run, and defines what it names."""

import re
import sys

import pytest
from browser import chromium

import planners
from experiments.cli import main
from paces_env import load_home

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with chromium(folder / "profile") as browser:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
            options = "--planners", "dp,timer,asap", "--days", "28", "--workers", "1", "--out", str(folder)
            patch.setattr(sys, "argv", ["paces", "compare", "eco", *options])
            main()
        assert stop.value.code == 0
        browser.open(folder / "report.html", 1200, 800)
        yield browser


def text(page):
    return page.value("document.body.innerText")


def tables(page):
    """Each table that has a header, as its columns by their headings."""
    found = page.each("table:has(th)", "[...it.rows].map(row => [...row.cells].map(cell => cell.innerText))")
    return [{heading: cells for heading, *cells in zip(*rows, strict=True)} for rows in found]


@pytest.mark.parametrize("planner", ["robust", "horizon-mean"])
def test_a_planner_that_was_not_run_is_not_named(page, planner):
    assert planner not in text(page)


def test_no_column_is_all_dashes(page):
    assert {heading for table in tables(page) for heading, cells in table.items() if set(cells) == {"-"}} == set()


def test_the_costs_are_said_to_be_exact(page):
    assert "Every cost is an exact expected value" in text(page)


def test_each_gap_is_the_difference_of_the_totals_as_they_are_shown(page):
    columns = list(tables(page)[0].values())
    totals, gaps = ([float(cell.replace(",", "")) for cell in column] for column in columns[3:5])
    assert totals[:2] == [16.55, 16.66]
    assert gaps == pytest.approx([total - totals[0] for total in totals], abs=1e-9)
    assert "timer costs 0.11 cents" in page.each(".verdict")[0]


def test_a_column_in_percent_holds_only_percentages(page):
    (cells,) = (cells for table in tables(page) for heading, cells in table.items() if re.search(r"%\)?$", heading))
    assert [cell[-1] for cell in cells] == ["%"] * 3


def test_only_the_measured_bits_say_what_the_band_hides(page):
    claims = [each for each in page.each("p") if re.search(r"band[^.]*\b(hide|lowers the leakage)", each)]
    assert len(claims) == 1
    homes = load_home("eco"), load_home("eco").replace(privacy=None)
    banded, bare = (round(planners.leakage(planners.make("dp", home), home, days=200).bits, 2) for home in homes)
    assert re.search(rf"{banded:.2f} bits .* with the privacy band, and {bare:.2f} bits .* without it", claims[0])
    assert f"lowers the leakage by {bare - banded:.2f} bits" in claims[0]
    assert "mutual information" in text(page)
