"""Gradescope's autograder: a zip with setup.sh and run_autograder at its root."""

import shlex
from pathlib import Path

from jinja2 import Environment

from experiments.course.assignment import part_code
from experiments.course.grading.results import Scheme
from experiments.course.shipping.wheel import wheel, zipped

# For starting, and for scoring the last part. Gradescope gives nothing for a run that it has to stop.
RESERVE_SECONDS = 45


def autograder_zip(scheme: Scheme, torch_index: str) -> bytes:
    """The zip's bytes: the two scripts, the grader's wheel and the starters."""
    wheel_name, content = wheel(for_grader=True)
    facts = {
        "wheel": wheel_name,
        "parts": ",".join(str(part.number) for part in scheme.parts),
        "with_rl": scheme.has_ppo,
        "torch_index": torch_index,
        "scheme": scheme,
        "seconds": int(scheme.total_seconds - RESERVE_SECONDS),
    }
    environment = Environment(keep_trailing_newline=True, trim_blocks=True)
    environment.filters["quoted"] = shlex.quote
    scripts = {
        name: environment.from_string(Path(__file__).with_name(f"{name}.jinja").read_text("utf-8")).render(facts)
        for name in ("setup.sh", "run_autograder")
    }
    starter = {f"starter/{part.file}": part_code(part.file, solutions=False) for part in scheme.parts}
    return zipped({name: text.encode() for name, text in (scripts | starter).items()} | {wheel_name: content})
