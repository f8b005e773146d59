"""Small files in the layouts of real exports, with invented numbers, and their right values."""

import csv
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from paces_env import InputError, read_prices, read_usage

FILES = Path(__file__).parents[2] / "cases" / "files"
CASES = json.loads((FILES / "expected.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_each_export_gives_its_right_values(paces, monkeypatch, name):
    for drawing in ("histograms", "save_figure"):  # The picture takes most of the time.
        monkeypatch.setattr(f"experiments.homes.fits.{drawing}", lambda *given: None)
    case = CASES[name]
    command = [case["command"], FILES / name, *case["flags"], "--json"]
    if "asks" in case:
        assert paces(*command).refused(*case["asks"][: 1 if case["asks"][0] == "--date" else 2], "The first rows")
        command += case["asks"]
    answer = paces(*command).json
    assert case["right"]
    for key, right in case["right"].items():
        assert answer[key] == (right if isinstance(right, str) else pytest.approx(right, rel=1e-4)), key


def read(name, path):
    """Every number and time that a file gives."""
    case = CASES[name]
    given = case["flags"] + case.get("asks", [])
    options = {flag[2:]: value for flag, value in zip(given[::2], given[1::2], strict=True) if flag != "--slot-minutes"}
    if case["command"] == "prices":
        series = read_prices(path, **options)
        return np.r_[series.start_seconds, series.per_kwh]
    days = read_usage(path, **options)
    solar_w = [] if days.solar_w is None else days.solar_w.ravel()
    return np.r_[[date.toordinal() for date in days.dates], days.usage_w.ravel(), solar_w]


def rewritten(text, separator, change):
    rows = csv.reader(io.StringIO(text), delimiter=";" if text.count(";") > text.count(",") else ",")
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows([change(cell) for cell in row] for row in rows)
    return out.getvalue()


def continental(cell):
    cell = re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell)
    return re.sub(r"(\d{4})[-/](\d\d)[-/](\d\d)T?", lambda m: f"{m[3]}.{m[2]}.{m[1]}{' ' * m[0].endswith('T')}", cell)


SAVED = {
    "utf-16 with tabs": lambda text: rewritten(text, "\t", str).encode("utf-16"),
    "continental": lambda text: rewritten(text, ";", continental).encode("cp1252", "replace"),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", [name for name in CASES if name.endswith(".csv")])
def test_each_table_reads_alike_however_it_is_saved(tmp_path, name, way):
    (tmp_path / name).write_bytes(SAVED[way]((FILES / name).read_text(encoding="utf-8")))
    np.testing.assert_allclose(read(name, tmp_path / name), read(name, FILES / name), rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["nem12.csv", "green_button_espi.xml", "sheet_per_month.xlsx", "ree_nested_values.json"]
)
def test_a_zipped_export_reads_alike(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "download.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(FILES / name, name)
        archive.writestr("read me.txt", "Thank you for your order.")
    np.testing.assert_array_equal(read(name, tmp_path / "download.zip"), read(name, FILES / name))


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("json_four_price_lists.json", ["'base'", "'base_with_vat'", "'all_in_with_vat'"]),
        ("nyiso_zones_in_rows.csv", ["'EAST'", "'WEST'"]),
        ("miso_hours_across.csv", ["'A.HUB'", "'B.HUB'"]),
    ],
)
def test_every_choice_is_listed(name, choices):
    with pytest.raises(InputError, match="--column") as refusal:
        read_prices(FILES / name, unit="EUR/MWh")
    assert [choice for choice in choices if choice not in str(refusal.value)] == []
