"""Fits text that is written for the repository to the site."""

import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

from experiments.course.page.writing import practice_page

ROOT = Path(__file__).parents[1]
SEARCH_SCRIPTS = ("search/lunr.js", "search/sections.js", "search.js")


def on_files(files: Files, config: Any) -> Files:
    """Bring in two files from outside docs/, so that the same links work in both places, and build the game."""
    contributing, notice = ((ROOT / name).read_text(encoding="utf-8") for name in ("CONTRIBUTING.md", "NOTICE"))
    files.append(File.generated(config, "CONTRIBUTING.md", content=contributing.replace("](docs/", "](")))
    files.append(File.generated(config, "NOTICE.md", content=f"# Credits\n\n```text\n{notice}```\n"))
    files.append(File.generated(config, "play.html", content=practice_page()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    # The game exists only in the site, so in the repository its link is a comment.
    markdown = re.sub(r"<!-- play: (.*?) -->", r"[\1](play.html)", markdown)
    return re.sub(r"\]\(\.\./((?:\.\./)*(?:CONTRIBUTING|NOTICE))(?:\.md)?", r"](\1.md", markdown)


def on_post_template(html: str, template_name: str, **_: Any) -> str:
    scripts = "".join(f'<script src="{path}"></script>\n' for path in SEARCH_SCRIPTS)
    return html.replace("</body>", f"{scripts}</body>") if template_name == "search.html" else html


def on_post_build(config: Any) -> None:
    """Turn the search plugin's index into a script, which a page may load from a folder, and put lunr beside it."""
    folder = Path(config.site_dir, "search")
    entries = json.loads((folder / "search_index.json").read_text(encoding="utf-8"))["docs"]
    sections = [each for each in entries if "#" in each["location"]]  # The others repeat them as whole pages.
    (folder / "sections.js").write_text(f"const searchSections = {json.dumps(sections)};\n", encoding="utf-8")
    (folder / "search_index.json").unlink()
    lunr = resources.files("mkdocs.contrib.search") / "templates/search/lunr.js"
    (folder / "lunr.js").write_bytes(lunr.read_bytes())


class Examples(griffe.Extension):
    """Griffe shows `>>>` lines as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
