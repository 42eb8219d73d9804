"""A command called from Python: progress in a notebook, interrupts, and the words of its messages."""

import signal
import sys
import types
from pathlib import Path

import pytest

import mcmc_qn
from mcmc_qn.core import durations
from mcmc_qn.runtime.parallel import Run
from tests.cli.test_commands import run

OFFICE = mcmc_qn.example("office")


def test_an_interrupt_is_raised_and_leaves_a_valid_result(monkeypatch):
    mcmc_qn.estimate(OFFICE)  # compiles
    monkeypatch.setattr(
        Run, "report", lambda self, fraction: self.must_stop or signal.raise_signal(signal.SIGINT)
    )
    monkeypatch.setattr("mcmc_qn.runtime.attendance._GRACE_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt, match="partial_result"):
        mcmc_qn.estimate(OFFICE, rel_error=1e-6, confidence=0.9999, rng=1)
    partial = mcmc_qn.partial_result()
    assert not partial.converged and partial["log_g"].low < -170.8648 < partial["log_g"].high
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    monkeypatch.undo()
    assert mcmc_qn.estimate(OFFICE).converged


def test_a_notebook_shows_progress_and_clears_it(monkeypatch):
    drawn = []

    def display(content, **_):
        drawn.append(content["text/html"])
        return types.SimpleNamespace(update=display)

    shell, module = types.SimpleNamespace(kernel=None), types.SimpleNamespace(display=display)
    monkeypatch.setitem(
        sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell, display=module)
    )
    monkeypatch.setattr(durations, "_BAR_AFTER_SECONDS", 0)
    mcmc_qn.estimate(OFFICE)
    assert "<progress" in drawn[0] and drawn[-1] == ""


def test_python_hears_of_arguments_and_the_command_line_of_flags(tmp_path):
    model = mcmc_qn.Lips(
        service={"distribution": "lognormal", "mean": 1, "scv": 2}, arrival_rate=0.5, limit=2
    )
    with pytest.raises(mcmc_qn.RefusedError, match="`method='approx'`"):
        mcmc_qn.solve(model)
    mcmc_qn.save(model, tmp_path / "model.toml")
    assert "or --method approx." in run("solve", tmp_path / "model.toml").stderr


def test_no_message_of_the_library_names_a_flag():
    package = Path(mcmc_qn.__file__).parent
    sources = [path for path in package.rglob("*.py") if path.parent.name != "cli"]
    flags = ("--rel-error", "--max-time", "--measure", "--method", "--bound", "--encoding", "--workers")
    assert [
        path.name for path in sources if any(flag in path.read_text(encoding="utf-8") for flag in flags)
    ] == []
