"""Stale machine code is never run, and a cache that fails costs only a compilation."""

import importlib
import pathlib
import sys

import pytest

from mcmc_qn.runtime import code_cache

pytestmark = pytest.mark.slow

CALLEE = """
from typing import NamedTuple
import numpy as np
from mcmc_qn.runtime.jit import kernel
STEP, TABLE = {step}, np.r_[np.zeros(2000), {entry}, np.zeros(2000)]
Pair = NamedTuple("Pair", [(name, int) for name in "{fields}"])
@kernel
def inner():
    return {value}
"""
CALLER = """
import callee
from callee import STEP
from mcmc_qn.runtime.jit import kernel
@kernel
def outer(pair):
    return callee.inner() + STEP + callee.TABLE[2000] + pair.a
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the two files afresh, and gives the kernel's value and whether it came from the cache."""
    monkeypatch.setattr(code_cache, "_folder", lambda: tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)

    def run(**changes):
        (tmp_path / "callee.py").write_text(
            CALLEE.format_map({"value": 1, "step": 0, "entry": 0, "fields": "ab"} | changes)
        )
        importlib.invalidate_caches()
        caller = importlib.import_module("caller")
        value = caller.outer(caller.callee.Pair(0, 5))
        del sys.modules["caller"], sys.modules["callee"]
        return value, bool(caller.outer.stats.cache_hits)

    assert run() == (1, False)
    return run


@pytest.mark.parametrize("change", [{"value": 6}, {"step": 5}, {"entry": 5}, {"fields": "ba"}], ids=str)
def test_any_change_that_a_kernel_can_see_is_noticed(run, change):
    assert run() == (1, True)
    assert run(**change) == (6, False)


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9], lambda code: code[:999] + b"x" + code[1000:]]
)
def test_a_damaged_file_is_replaced(run, tmp_path, damage):
    for file in tmp_path.glob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(1, False), (1, True)]


def test_a_failed_write_leaves_nothing_and_never_brings_the_old_code_back(run, tmp_path, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    before = set(tmp_path.iterdir())
    monkeypatch.setattr(pathlib.Path, "write_bytes", full)
    assert [run(value=2), run(value=2)] == [(2, False)] * 2
    assert set(tmp_path.iterdir()) == before
