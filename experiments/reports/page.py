"""This module writes a report as one self-contained HTML page of tables and pictures."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from experiments.reports.machine import hardware, versions
from experiments.reports.output import png, print_table, say
from paces_env.files import write_atomic

_SETTING_LABELS = {
    "steps": "training steps",
    "days": "days to simulate, where a cost cannot be exact",
    "slow_days": "days to simulate for a slow planner",
    "test_days": "most test days or homes to score on",
    "first_seed": "first seed",
    "bands_w": "band half-widths (W)",
    "capacities_wh": "battery capacities (Wh)",
}


@dataclass
class Section:
    """A Section is one part of a report: a heading with optional text, a table, notes and pictures."""

    title: str
    text: str = ""
    header: tuple[str, ...] = ()
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pictures: dict[str, Figure] = field(default_factory=dict)  # keyed by file name, without .png

    def print(self) -> None:
        """Print the report section's heading, table and text to the terminal, leaving out its pictures."""
        print(f"\n{self.title}")
        if self.rows:
            print_table(self.header, self.rows)
        for paragraph in filter(None, (self.text, *self.notes)):
            say(f"\n{paragraph}" if self.rows or paragraph is not self.text else paragraph)


def write_report(
    folder: Path, title: str, sections: list[Section], settings: dict[str, Any], verdict: str = ""
) -> None:
    """Write report.html in `folder`, with the verdict first and the run's settings last, and save each picture as a
    PNG.
    """
    images = {}
    for section in sections:
        for name, figure in section.pictures.items():
            content = png(figure)
            write_atomic(folder / f"{name}.png", content)
            images[name] = base64.b64encode(content).decode()
    template = Environment(loader=PackageLoader("experiments.reports"), autoescape=True).get_template("report.html")
    shown = {_SETTING_LABELS.get(key, key): value for key, value in settings.items() if value is not None}
    facts = shown | {"hardware": hardware()} | versions()
    write_atomic(
        folder / "report.html",
        template.render(title=title, verdict=verdict, sections=sections, images=images, facts=facts),
    )
