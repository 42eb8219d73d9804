"""Results as tables, JSON and figures, and the verdict of `check`."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import Check, ClientServer, Measure, Result
from mcmc_qn.core import numerals
from mcmc_qn.core.result import approximation, exact
from mcmc_qn.systems.client_server.cftp import estimator as cftp

ODD_NAMES = ["[red]x[/red]", "$a^$", "<b>営業</b>", "\x1b[2J"]


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((-170.86612, -170.87591, -170.85633), ("-170.8661", "-170.8760", "-170.8563")),
        ((119.0, 0.0, 210.0), ("119", "0", "210")),
        ((1.2345e-9, 1.2e-9, 1.3e-9), ("1.234e-9", "1.200e-9", "1.300e-9")),
        ((1.0, 0.5, math.inf), ("1", "0.5", "inf")),
    ],
)
def test_digits_follow_the_interval_and_round_it_outwards(numbers, text):
    assert numerals.rounded(*numbers) == text


def test_json_is_strict_and_reads_back():
    measures = {
        "open": Measure(
            [1.0, math.nan], [0.5, -math.inf], [math.inf, math.inf], "asymptotic", {"time": [1.0, 2.0]}
        ),
        "rough": approximation(2.5),
        "count": exact(7),
    }
    result = Result(measures, model="lips", method="simulation", seed=1, details={"x": np.float64(0.5)})
    stored = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert stored["format"] == 1
    assert stored["measures"]["open"]["high"] == [None, None]
    assert stored["measures"]["rough"] == {"value": 2.5, "low": None, "high": None, "kind": "approximation"}
    assert Result.from_dict(stored) == result
    assert Result.from_dict(stored)["open"].high[0] == math.inf


@pytest.mark.slow
def test_names_stay_text_in_tables_and_figures(tmp_path):
    result = mcmc_qn.solve(ClientServer(2, 1.0, [0.1, 0.2, 0.3, 0.4], names=ODD_NAMES))
    assert all(name in repr(result) for name in [*ODD_NAMES[:3], r"\x1b[2J"])
    assert "&lt;b&gt;営業" in result._repr_html_()
    figure = mcmc_qn.plot(result, tmp_path / "figure.png")  # "$a^$" would not parse as a formula
    assert all(panel.get_xlabel() and panel.get_ylabel() for panel in figure.axes)


def test_a_long_array_is_cut_in_the_table_and_says_so():
    text = repr(Result({"x": exact(np.arange(100.0), {"class": [f"k{i}" for i in range(100)]})}))
    assert "k99" in text
    assert "k50" not in text
    assert "largest entries of x" in text


def test_check_passes_a_right_estimator_and_fails_a_wrong_one(monkeypatch):
    office = mcmc_qn.example("office")
    assert mcmc_qn.check(office, rng=1)
    weights = cftp._weights
    monkeypatch.setattr(cftp, "_weights", lambda levels, t: 0.95 * weights(levels, t))
    wrong = mcmc_qn.check(office, rng=1)
    assert not wrong
    assert wrong.disagreements == ["log_g", "utilization", "all_busy_probability"]
    assert "FAILED" in repr(wrong)
    assert Check.from_dict(json.loads(wrong.to_json())) == wrong


def test_check_matches_elements_by_label_and_counts_nan_as_a_miss():
    truth = Result({"pmf": exact([0.5, 0.3, 0.2], {"jobs": [0, 1, 2]})})
    seen = Measure([0.2, 0.3, 0.0], [0.1, 0.2, 0.0], [0.25, 0.4, 0.1], "asymptotic", {"jobs": [2, 1, 9]})
    assert Check({"pmf": seen}, exact=truth).passed
    broken = replace(seen, low=[math.nan, 0.2, 0.0])
    assert Check({"pmf": broken}, exact=truth).disagreements == ["pmf[jobs 2]"]
