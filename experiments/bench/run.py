"""Run the benchmarks and print the results. Each runs in a new process, so that its peak memory is measured alone."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from experiments.bench.measures import BENCHMARKS
from experiments.reports.machine import hardware
from experiments.reports.output import duration, say
from paces_env.errors import InputError, suggest
from paces_env.progress import progress


def _measure(name: str, index: int) -> dict[str, Any]:
    row = BENCHMARKS[name][index]()
    return row._asdict() | {"times_as_fast": row.peer_seconds / row.seconds}


def _ratio(times: float) -> str:
    ratio = max(times, 1 / times)
    return f"{ratio:,.{0 if ratio > 20 else 2}f}× {'as fast' if times >= 1 else 'as long'}"


def run_benchmarks(names: list[str] | None) -> dict[str, Any]:
    names = names or list(BENCHMARKS)
    for name in set(names) - set(BENCHMARKS):
        raise InputError(f"--only: there is no '{name}'. {suggest(name, BENCHMARKS)}")
    wanted = [(name, index) for name in names for index in range(len(BENCHMARKS[name]))]
    rows = []
    say(f"{hardware()}. Each figure is the best of several runs, on one core unless it says two.\n")
    with progress() as report:
        for done, each in enumerate(wanted):
            report("benchmarks", done, len(wanted))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows.append(pool.submit(_measure, *each).result())
    for row in rows:
        print(f"{row['what']}: {_ratio(row['times_as_fast'])} as {row['peer']}")
        details = [f"{duration(row['seconds'])} against {duration(row['peer_seconds'])}", row["note"]]
        details.insert(1, f"peak {row['peak_mb']:,.0f} MB" if row["peak_mb"] else "")
        say(f"    {'; '.join(filter(None, details))}")
    return {"hardware": hardware(), "benchmarks": rows}
