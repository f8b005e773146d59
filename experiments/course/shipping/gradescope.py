"""Build the Gradescope autograder, which is a zip with setup.sh and run_autograder at its root."""

import shlex
from pathlib import Path

from jinja2 import Environment

from experiments.course.assignment import part_code
from experiments.course.grading.results import Scheme
from experiments.course.shipping.wheel import wheel, zipped

# Kept back for start-up and for scoring the last part, since Gradescope gives no marks if a run times out.
RESERVE_SECONDS = 45


def autograder_zip(scheme: Scheme, torch_index: str) -> bytes:
    """Return the bytes of the Gradescope autograder's zip: its two scripts, a wheel of PACES and the starter files."""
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
