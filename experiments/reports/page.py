"""One self-contained HTML page of tables and pictures."""

import base64
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from experiments.reports.machine import hardware, versions
from experiments.reports.output import png, print_table, say
from paces_env.files import write_atomic


@dataclass
class Section:
    """One heading of a report, with its text, table, notes and pictures."""

    title: str
    text: str = ""
    header: tuple[str, ...] = ()
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pictures: dict[str, Figure] = field(default_factory=dict)  # by the name of each one's own file

    def print(self) -> None:
        """All but the pictures, for the terminal."""
        print(f"\n{self.title}")
        if self.rows:
            print_table(self.header, self.rows)
        for paragraph in filter(None, (self.text, *self.notes)):
            say(f"\n{paragraph}" if self.rows or paragraph is not self.text else paragraph)


def write_report(
    folder: Path, title: str, sections: list[Section], settings: dict[str, Any], verdict: str = ""
) -> None:
    """Write report.html, and each picture beside it."""
    images = {}
    for section in sections:
        for name, figure in section.pictures.items():
            content = png(figure)
            write_atomic(folder / f"{name}.png", content)
            images[name] = base64.b64encode(content).decode()
    template = Environment(loader=PackageLoader("experiments.reports"), autoescape=True).get_template("report.html")
    shown = {key: value for key, value in settings.items() if value is not None}
    facts = shown | {"hardware": hardware()} | versions()
    write_atomic(
        folder / "report.html",
        template.render(title=title, verdict=verdict, sections=sections, images=images, facts=facts),
    )
