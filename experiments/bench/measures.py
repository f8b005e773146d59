"""The benchmarks of `paces bench`. BENCHMARKS maps each name to functions that each time one row of the results."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.bench import homes, scoring
from experiments.bench.device_model import DeviceModel, without_randomness
from experiments.bench.plain_dp import plain_objective
from experiments.bench.timing import Row, race, timed
from paces_env.home.heater import Heater
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from planners import make, values
from planners.exact.problem import Problem
from planners.exact.threads import THREADS_VARIABLE
from planners.scoring.evaluation import expectation


def _planning(home: Home, planner: str = "dp", threads: int = 1) -> Callable[[], Any]:
    """Return a function, to be timed, that builds the named planner for the home from scratch on `threads` threads."""
    make("dp", homes.named("eco-certain"))  # Load the compiled kernels now, so that loading is not timed.

    def run() -> Any:
        os.environ[THREADS_VARIABLE] = str(threads)
        return make(planner, home)

    return run


def highs(name: str) -> Row:
    home = homes.named(name)
    home = without_randomness(home) if home.devices else home
    models: list[Any] = []

    def peer() -> Any:
        models[:] = models or [DeviceModel(home)]  # Only the fastest run counts, so building the model is not timed.
        return models[0].solve("choices", gap=1e-4)

    row = race(f"dp on {home.name}", _planning(home), "HiGHS", peer)
    optimum = _planning(home)().objective
    schedule = peer()
    # Rounding a temperature to its grid is stochastic, which can take dp's cost below the continuous model's bound.
    if optimum < schedule.bound - 1e-8 and not home.devices:
        raise ArithmeticError(f"dp found {optimum}, under HiGHS's bound of {schedule.bound}.")
    extra_cost = optimum - schedule.objective
    grids = [
        f"{home.battery.step_wh:g} Wh",
        *(f"{d.parameters['step_c']:g} °C" for d in home.devices if isinstance(d, Heater)),
    ]
    note = f"{' and '.join(grids)} steps cost {extra_cost:.5f} a day ({extra_cost / schedule.objective:.2%}) more"
    return row._replace(note=note)


def algorithm_1() -> Row:
    home = homes.named("paper")
    if abs(_planning(home)().objective - plain_objective(home)) > 1e-8:
        raise ArithmeticError("dp and the plain Algorithm 1 disagree.")
    return race("dp on paper", _planning(home), "plain NumPy", partial(plain_objective, home), 0)


def algorithm_2() -> Row:
    home = homes.named("eco")
    row = race("iterative on eco", _planning(home, "iterative"), "robust", _planning(home, "robust"))
    return row._replace(note=f"{len(_planning(home, 'iterative')().rounds)} rounds")


def against_eco(name: str, step_wh: float | None = None) -> Row:
    home = homes.named(name)
    what = name
    if step_wh:
        home = home.replace(step_wh=step_wh)
        what = f"{name}, {step_wh:g} Wh steps"
    row = race(f"dp on {what}", _planning(home), "dp on eco", _planning(homes.named("eco")))
    return row._replace(note=f"value table of {Problem.of(home).table_mb:,.1f} MB")


def _traced_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(what: str) -> Row:
    larger, usual = homes.scaled()[what]
    row = race(f"dp, {what}", _planning(larger), "usual size", _planning(usual))
    growth = Problem.of(larger).cells.sum() * larger.days / (Problem.of(usual).cells.sum() * usual.days)
    time = row.seconds / row.peer_seconds
    memory = _traced_bytes(_planning(larger)) / _traced_bytes(_planning(usual))
    return row._replace(note=f"for each state, {time / growth:.2f}× the time and {memory / growth:.2f}× the memory")


def day_types(announced: str) -> Row:
    """Time dp on the `forecast` home, with random usage, against its quickest single day of one type."""
    home = load_home("forecast")
    home = home.replace(announced=announced, usage=load_home("solar").usage)
    days = [_planning(each.replace(days=1)) for each in home.by_type]
    quickest = min(days, key=lambda day: timed(day, 0.1, 2)[0])
    row = race(f"dp with day types announced at {announced}", _planning(home), "one day of one type", quickest)
    types = len(home.day_types)
    return row._replace(note=f"{types} types over {home.days} days, so K² × N = {types**2 * home.days}")


def two_cores(count: int) -> Row:
    home = homes.crowded(count)
    turns = 5 if count < 10 else 0
    row = race(f"dp, {count} appliances, 2 cores", _planning(home, threads=2), "1 core", _planning(home), turns)
    stride = 97 if count > 8 else 1  # Hashing all of a huge table would copy it.
    digests = {hash(_planning(home, threads=n)().solution.table()[::stride].tobytes()) for n in (1, 2)}
    if len(digests) > 1:
        raise ArithmeticError("One core and two filled different tables.")
    return row._replace(note=f"both give the same value table, of {Problem.of(home).table_mb:,.0f} MB")


def thirty() -> Row:
    made: list[Any] = []
    plan = _planning(homes.thirty(), "large-home")
    row = race("large-home, 30 appliances", lambda: made.append(plan()), "dp on eco", _planning(homes.named("eco")), 0)
    return row._replace(note=f"96 slots; {made[0].objective / made[0].lower_bound - 1:.2%} above its lower bound")


def large_home(count: int) -> Row:
    home = homes.crowded(count)
    ours, exact = _planning(home, "large-home"), _planning(home)
    row = race(f"large-home, {count} appliances", ours, "dp", exact, 2)
    return row._replace(note=f"{expectation(ours(), home)[0] / exact().objective - 1:.2%} above dp")


def _stepping(env: Any, steps: int) -> Callable[[], None]:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = isinstance(env, gym.Env)
    env.reset(seed=0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    run()
    return run


def stepping(name: str, batched: bool) -> Row:
    build: Any = partial(gym.make_vec, num_envs=1024, vectorization_mode="vector_entry_point") if batched else gym.make
    env = build(name) if name in gym.registry else build("PACES-v0", home=homes.named(name))
    steps = 350 if batched else 3360
    what = f"a step of 1,024 × {name}" if batched else f"a step of {name}"
    row = race(what, _stepping(env, steps), "CartPole-v1", _stepping(build("CartPole-v1"), steps), 12)
    return row._replace(seconds=row.seconds / steps, peer_seconds=row.peer_seconds / steps, note="resets included")


def against_commute(name: str) -> Row:
    """Time a step of 256 batched copies of an env with many homes, against the single-home PACES-Commute-v0.

    Such an env builds each home when it is first sampled. That is done beforehand here, and reported separately.
    """
    envs: Any = gym.make_vec(name, 256)
    steps = 350
    homes = np.arange(len(envs.batch.task.homes))
    seconds = timed(partial(envs.batch.split.prepare, homes), 0)[0]
    run = _stepping(envs, steps)
    note = f"resets included; building all {len(homes):,} homes took {seconds:.1f} s, once"
    row = race(
        f"a step of 256 × {name}", run, "PACES-Commute-v0", _stepping(gym.make_vec("PACES-Commute-v0", 256), steps)
    )
    return row._replace(seconds=row.seconds / steps, peer_seconds=row.peer_seconds / steps, note=note)


# Runs the `paces` command in a new process, which prints its own peak memory as it exits.
_COMMAND = (
    "import atexit, sys; from experiments.cli import main\n"
    "def peak():\n    from pathlib import Path\n    status = Path('/proc/self/status')\n"
    "    print(status.read_text().split('VmHWM:')[1].split()[0] if status.exists() else 0)\n"
    "atexit.register(peak); main()"
)


def value_functions() -> Row:
    env = gym.make("PACES-v0")
    return race("planners.values on PACES-v0", partial(values, env), "dp's solve", _planning(homes.named("eco")))


def action_values(count: int = 100_000, width: int = 1000) -> Row:
    """Time `q` on `count` random steps, shuffled as in a replay buffer, against a batched env that takes as many."""
    env = gym.make_vec("PACES-v0", width)
    stepped = _stepping(env, count // width)
    actions = [env.action_space.sample() for _ in range(count // width)]
    observations = np.concatenate([env.step(each)[0] for each in actions])
    order = np.random.default_rng(0).permutation(count)
    work = partial(values(env).q, observations[order], np.concatenate(actions)[order])
    return race(f"q on a batch of {count:,}", work, f"as many steps of {width:,} batched envs", stepped)


def _command(code: str, *arguments: str, least: int = 5, **variables: str) -> tuple[float, str]:
    command = [sys.executable, "-c", code, *arguments]
    run = partial(subprocess.run, command, check=True, capture_output=True, text=True, env=os.environ | variables)
    seconds, ran = timed(run, 0, least)
    return seconds, ran.stdout


def start_up(*arguments: str, cold: bool = False) -> Row:
    with tempfile.TemporaryDirectory() as empty:
        seconds, said = _command(_COMMAND, *arguments, **{"least": 1, "NUMBA_CACHE_DIR": empty} if cold else {})  # type: ignore[arg-type]
    what = f"paces {' '.join(arguments)}"
    peak = int(said.split()[-1]) * 1024e-6 or None
    if cold:
        return Row(
            f"{what}, first call", seconds, "later calls", _command(_COMMAND, *arguments)[0], peak, "includes compiling"
        )
    return Row(what, seconds, "import gymnasium", _command("import gymnasium")[0], peak)


_HOUSES = [f"house-{kind}" for kind in ("solar", "car", "spot", "private", "week")]
_DEVICES = [f"house-{kind}" for kind in ("heat", "water", "commute")]
_MANY_HOMES = ["PACES-Heat-v0", "PACES-Homes-v0"]
_IDS = [name for name in gym.registry if name.startswith("PACES") and gym.spec(name).vector_entry_point]
_IDS = [name for name in _IDS if name not in (*_MANY_HOMES, "PACES-Tradeoff-v0")]
BENCHMARKS: dict[str, list[Callable[[], Row]]] = {
    "highs": [partial(highs, f"{name}-certain") for name in ("paper", "eco", "house")],
    "algorithm-1": [algorithm_1],
    "algorithm-2": [algorithm_2],
    "houses": [*(partial(against_eco, name) for name in _HOUSES), partial(against_eco, "house-spot", 25)],
    "devices": [
        *(partial(row, name) for row in (against_eco, highs) for name in _DEVICES),
        *(partial(stepping, name, batched) for name in _DEVICES for batched in (False, True)),
    ],
    "scoring": [
        partial(scoring.scoring, planner, name) for planner in ("dp", "rule", "timer") for name in scoring.HOMES
    ],
    "leakage": [partial(scoring.leakage_days, "eco")],
    "mpc": [partial(scoring.mpc_scoring, "spot")],
    "networks": [partial(scoring.network, name, own) for own in (False, True) for name in scoring.HOMES],
    "scaling": [partial(scaling, what) for what in homes.SCALED],
    "day-types": [partial(day_types, announced) for announced in ("18:00", "07:00")],
    "eight": [partial(two_cores, 8)],
    "ten": [partial(two_cores, 10)],
    "thirty": [thirty],
    "large-home": [partial(large_home, count) for count in (4, 6, 8)],
    "envs": [partial(stepping, name, batched) for name in (*_IDS, "house-spot") for batched in (False, True)],
    "tasks": [partial(against_commute, name) for name in _MANY_HOMES],
    "values": [value_functions, action_values],
    "start-up": [
        partial(start_up, "--help"),
        partial(start_up, "solve", "eco"),
        partial(start_up, "solve", "eco", cold=True),
    ],
}
