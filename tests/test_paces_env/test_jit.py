"""Kernels are never stale, and never write to memory that is not theirs."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import planners
from paces_env import load_home

KERNEL = """
from figures import RATE, Pair
from paces_env.jit.compiling import kernel, inlined

@inlined
def part(x):
    return Pair(x, 5.0).second * RATE

@kernel
def scaled(x: float):
    return part(x)

print(scaled(1.0))
"""
FIGURES = "from collections import namedtuple\nRATE = {}\nPair = namedtuple('Pair', {!r})\n"


@pytest.mark.slow
def test_editing_an_imported_constant_compiles_again(tmp_path):
    def run(rate, fields):
        (tmp_path / "figures.py").write_text(FIGURES.format(rate, fields))
        ran = subprocess.run([sys.executable, "-B", "kernel.py"], cwd=tmp_path, capture_output=True, text=True)
        return ran.stdout.strip(), "compiling" in ran.stderr

    (tmp_path / "kernel.py").write_text(KERNEL)
    runs = [run(rate, "second first") for rate in (2.0, 2.0, 3.0)] + [run(3.0, "first second")]
    assert runs == [("2.0", True), ("2.0", False), ("3.0", True), ("15.0", True)]


def shared_copy(thing):
    """As Ray's object store gives it: every array is a read-only view of bytes that others share."""
    buffers = []
    head = pickle.dumps(thing, 5, buffer_callback=buffers.append)
    shared = [bytes(each.raw()) for each in buffers]
    return pickle.loads(head, buffers=shared), shared, [bytearray(each) for each in shared]


def test_an_env_unpickled_from_shared_memory_plays_on_its_own_arrays():
    env = planners.Regret(gym.make("PACES-v0", home=load_home("tiny").replace(days=2)))
    env.reset(seed=0)
    clone, shared, before = shared_copy(env)
    for _ in range(16):
        np.testing.assert_equal(clone.step(np.ones(3)), env.step(np.ones(3)))
    np.testing.assert_equal(clone.reset(), env.reset())
    assert shared == before
