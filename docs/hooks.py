"""Fits text that is written for the repository to the site."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

from experiments.course.page.writing import practice_page

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """Bring in two files from outside docs/, so that the same links work in both places, and build the game."""
    contributing, notice = ((ROOT / name).read_text(encoding="utf-8") for name in ("CONTRIBUTING.md", "NOTICE"))
    files.append(File.generated(config, "CONTRIBUTING.md", content=contributing.replace("](docs/", "](")))
    files.append(File.generated(config, "NOTICE.md", content=f"# Credits\n\n```text\n{notice}```\n"))
    files.append(File.generated(config, "play.html", content=practice_page()))
    return files


def _script(mark: re.Match[str]) -> str:
    return f"```python\n{(ROOT / mark[1]).read_text(encoding='utf-8')}```"


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"<!-- include: (\S+) -->", _script, markdown)
    # The game exists only in the site, so in the repository its link is a comment.
    markdown = re.sub(r"<!-- play: (.*?) -->", r"[\1](play.html)", markdown)
    return re.sub(r"\]\(\.\./((?:\.\./)*(?:CONTRIBUTING|NOTICE))(?:\.md)?", r"](\1.md", markdown)


class Examples(griffe.Extension):
    """Griffe shows `>>>` lines as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
