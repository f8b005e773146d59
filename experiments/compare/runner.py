"""This module runs comparison jobs on local processes or a Dask cluster, and saves each job as it finishes."""

import multiprocessing
import os
import queue
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

from experiments.compare.jobs import Job, JobOutput, Record, run_job
from experiments.compare.user_code import local_file
from experiments.reports.machine import pool_size
from experiments.reports.output import check_folder
from paces_env.errors import InputError, require_extra
from paces_env.progress import Report, progress
from planners.exact.problem import LIMIT_VARIABLE, max_table_mb
from planners.exact.threads import THREADS_VARIABLE, usable_cores

_CONNECT_SECONDS = 10
_updates: Any = None


def run_jobs(jobs: list[Job], folder: Path, workers: int | None = None, cluster: str | None = None) -> list[Record]:
    """Run the jobs and return their result records in order. Jobs already finished in `folder` are not run again."""
    check_folder(folder)
    records = {job.key: record for job in jobs if (record := job.saved(folder))}
    if records:
        print(f"Resuming: {len(records)} of {len(jobs)} jobs are already finished in {folder}", file=sys.stderr)
    # Trainings go first, so that the short jobs fill the gaps beside them.
    pending = sorted({job.key: job for job in jobs if job.key not in records}.values(), key=lambda job: not job.steps)
    workers = pool_size(min(workers or usable_cores(), len(pending)))
    with progress() as report:
        report("jobs", len(records), len(jobs))
        if cluster and pending:
            finished = _on_cluster(pending, cluster)
        elif workers > 1:
            finished = _on_processes(pending, workers, report)
        else:
            finished = ((job, run_job(job, report)) for job in pending)
        for job, made in finished:
            records[job.key] = job.save(folder, made)
            report("jobs", len(records), len(jobs))
    return [records[job.key] for job in jobs]


def _start_worker(updates: Any) -> None:
    """Set up a worker process so that it sends progress to the queue `updates`, and exits when its parent does."""
    global _updates
    _updates = updates
    os.environ.setdefault(THREADS_VARIABLE, "1")  # The other cores have jobs of their own.

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_in_worker(job: Job) -> JobOutput:
    return run_job(job, lambda *update: _updates.put(update))


def _on_processes(jobs: list[Job], workers: int, report: Report) -> Iterator[tuple[Job, JobOutput]]:
    """Run the jobs on a pool of local processes, and yield each job with its output as it finishes."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    context = multiprocessing.get_context("spawn")
    updates = context.Queue()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (updates,))
    others = set(multiprocessing.active_children())
    try:
        running = {pool.submit(_run_in_worker, job): job for job in jobs}
        while running:
            done, _ = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
            with suppress(queue.Empty):
                while True:
                    report(*updates.get_nowait())
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    except BrokenProcessPool:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Finished jobs are saved: run the same "
            "command again, with fewer --workers if need be."
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _run_on_cluster(job: Job, table_mb: float) -> JobOutput:
    os.environ[LIMIT_VARIABLE] = str(table_mb)
    os.environ.setdefault(THREADS_VARIABLE, "1")
    return run_job(job)


def _on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, JobOutput]]:
    """Run the jobs on the Dask cluster at `address`, and yield each job with its output as it finishes."""
    require_extra("cluster", "distributed", "--cluster")
    from distributed import Client, KilledWorker, as_completed
    from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"--cluster: no Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for workers: start some with `dask worker {address}`", file=sys.stderr)
        for file in {local_file(job.planner) for job in jobs}:
            if file and file.suffix == ".py" and file.resolve().parent == Path.cwd().resolve():
                client.upload_file(str(file))
        running = {client.submit(_run_on_cluster, job, max_table_mb(), key=job.key): job for job in jobs}
        for future in as_completed(list(running)):
            try:
                made = future.result()
            except (KilledWorker, CommClosedError, CancelledError) as error:  # Any other error is the job's own.
                raise InputError(f"--cluster: {error}. Finished jobs are saved: run the same command again.") from None
            yield running.pop(future), made
