import compileall
import itertools
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from browser import chromium
from hypothesis import HealthCheck, settings
from numba import types

from experiments.cli import main
from paces_env.jit import compiling

_calls = itertools.count()


def _conforms(value, kind):
    """Whether a kernel that was compiled for that type reads the value rightly."""
    if isinstance(kind, types.BaseTuple):
        return len(value) == len(kind) and all(map(_conforms, value, kind))
    if isinstance(kind, types.Array):
        return (value.dtype, value.ndim, value.flags.c_contiguous) == (str(kind.dtype), kind.ndim, True)
    return np.ndim(value) == 0 and np.can_cast(np.asarray(value).dtype, str(kind))


def _check_arguments(function, signature, arguments):
    """Kernels trust their arguments' types, so the tests check those of a sample of calls."""
    if next(_calls) % 13 == 0:
        assert all(map(_conforms, arguments, signature)), f"{function.__name__} takes {signature}, not {arguments}"


compiling.check_arguments = _check_arguments
os.environ.setdefault("OMP_NUM_THREADS", "1")  # The tests run side by side, and torch would fight them for cores.

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

PACKAGES = [Path(__file__).parents[1] / name for name in ("paces_env", "planners", "experiments")]


def pytest_configure(config):
    config.addinivalue_line("markers", "compiles: compiles kernels of its own, so it need not wait for the shared ones")
    if getattr(config.option, "numprocesses", None):
        # In xdist's usual long batches, one worker would be dealt all the slow tests.
        config.option.maxschedchunk = config.option.maxschedchunk or 1
        for package in PACKAGES:  # Else, where Python writes no bytecode, every process that a test starts does this.
            compileall.compile_dir(package, quiet=2)
        # QuantEcon's first import writes numba's cache, which two workers would corrupt if they did it at once.
        subprocess.run([sys.executable, "-c", "import quantecon"], check=False, capture_output=True)


def pytest_collection_modifyitems(config, items):
    """Side by side, the slow tests go first, so that the quick ones even out the end.

    The first worker begins with those that compile for themselves, while the second fills the shared cache.
    """
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: [not item.get_closest_marker(name) for name in ("compiles", "slow")])


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, *words, code=2):
        return self.code == code and "Traceback" not in self.err and all(word in self.err for word in words)


@pytest.fixture
def paces(capsys, monkeypatch, tmp_path):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PACES_MAX_TABLE_MB", "3500")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["paces", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Ran(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which the project does not ship."""
    if not os.environ.get("PACES_DATA"):
        pytest.skip("needs the real data: set PACES_DATA to a folder with eco/, prices/ and meters/")
    return Path(os.environ["PACES_DATA"]).resolve()


@pytest.fixture(scope="session")
def one_chromium(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture
def browser(one_chromium):
    """A tab with empty storage, in the one browser that the tests share."""
    one_chromium.forget()
    return one_chromium


@pytest.fixture
def one_thread():
    from planners.rl.train import one_thread

    with one_thread():
        yield
