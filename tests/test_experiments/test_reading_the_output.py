"""What a newcomer sees: the terminal at 80 columns, and the report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
import typer

from experiments.cli import app

COMMANDS = typer.main.get_command(app).commands
COMPARE = ("compare", "eco", "--planners", "dp,robust,rule,asap", "--days", 28, "--workers", 1)
# The frame gives the page its width, since a headless window cannot be as narrow as a phone.
PROBE = """<iframe style="width: WIDTHpx; height: 700px; border: 0" srcdoc="PAGE"></iframe><pre></pre>
<script>
onload = () => {
  const page = frames[0].document, box = each => each.getBoundingClientRect();
  const table = page.querySelector("table");
  document.querySelector("pre").textContent = JSON.stringify({
    spare: page.documentElement.clientWidth - page.documentElement.scrollWidth,
    table_spare: page.documentElement.clientWidth - box(table).right,
    verdict_bottom: box(page.querySelector(".verdict")).bottom,
    pictures: [...page.images].map(each => box(each).width / each.naturalWidth),
    dead_links: [...page.links].filter(each => !page.querySelector(each.hash)).length,
  });
};
</script>"""


def too_wide(text):
    return [line for line in text.splitlines() if len(line) > 80]


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_help_lists_every_command_with_its_whole_summary(paces):
    shown = paces("--help").out
    assert too_wide(shown) == []
    for name, command in COMMANDS.items():
        if not command.hidden:
            assert f"{name} {command.help.splitlines()[0]}" in " ".join(shown.split())
            assert too_wide(paces(name, "--help").out) == []


@pytest.mark.parametrize(
    "command",
    [("solve", "eco"), ("solve", "car"), ("suite", "--agents", "none"), ("sweep", "--homes", "tiny", "--workers", 1)],
    ids=lambda command: "-".join(command[:2]),
)
@pytest.mark.slow
def test_output_fits_80_columns(paces, command):
    ran = paces(*command)
    assert ran.code == 0, ran.err
    assert too_wide(ran.out) == []


@pytest.mark.slow
def test_a_comparison_opens_with_its_verdict_and_its_columns_add_up(paces):
    shown = paces(*COMPARE).out
    assert too_wide(shown) == []
    assert "cents a day" in shown.strip().split("\n\n")[0].replace("\n", " ")
    for name in ("dp", "robust", "rule", "asap"):
        row = re.search(rf"^{name} +([\d.,]+) +([\d.,]+) +([\d.,]+)", shown, re.MULTILINE)
        bill, penalty, total = (float(figure.replace(",", "")) for figure in row.groups())
        assert bill + penalty == pytest.approx(total, abs=1e-9)
    note = re.search(
        r"rule pays (\S+) cents less .* loses (\S+) more .* and (\S+) more in pen", " ".join(shown.split())
    )
    saved, charge, penalty = map(float, note.groups())
    assert charge + penalty - saved == pytest.approx(100 * (0.18901 - 0.16555), abs=0.015)


@pytest.mark.slow
def test_the_report_reads_on_a_phone_and_on_a_laptop(paces, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    assert paces(*COMPARE, "--out", "out").code == 0
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--dump-dom"]
    flags += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={tmp_path / 'user'}"]
    flags.append("--hide-scrollbars")  # A phone's take no room.
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # It will not start as root otherwise.
    page = html.escape((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    for width in (375, 1200):
        probe = tmp_path / "probe.html"
        probe.write_text(
            '<meta charset="utf-8">' + PROBE.replace("WIDTH", str(width)).replace("PAGE", page, 1), "utf-8"
        )
        shown = subprocess.run([browser, *flags, probe.as_uri()], capture_output=True, timeout=120, check=True).stdout
        found = json.loads(re.findall(rb"<pre>(\{.*?\})</pre>", shown)[-1])
        assert found["spare"] == 0
        assert found["table_spare"] >= 0
        assert found["verdict_bottom"] < 700
        assert min(found["pictures"]) > 0.5
        assert found["dead_links"] == 0
