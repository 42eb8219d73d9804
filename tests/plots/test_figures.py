"""What the figures of networks and of `capacity` show."""

import dataclasses
import math

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork

MODEL = ClosedNetwork(
    [5, 3],
    2,
    [[0.1, 0.1], [0.3, 0.2], [4, 1]],
    servers=[1, 1, math.inf],
    station_names=["cpu", "disk", "wan"],
)


def test_a_network_shows_its_bottleneck_first_and_splits_each_response_time():
    result = mcmc_qn.solve(MODEL)
    busy, times = mcmc_qn.plot(result).axes
    assert [label.get_text() for label in busy.get_yticklabels()] == ["disk", "cpu"]
    assert "bottleneck" in busy.texts[0].get_text()
    widths = np.reshape([bar.get_width() for bar in times.patches], (3, 2))
    assert widths.sum(axis=0) == pytest.approx(result["response_time"].value)


@pytest.mark.slow
def test_any_one_measure_can_be_drawn_and_none_as_a_heat_map(tmp_path):
    result = mcmc_qn.solve(
        ClosedNetwork([2] * 3, 1, np.random.default_rng(1).random((30, 3))), lengths=[1, 2]
    )
    for name in result:
        (panel,) = mcmc_qn.plot(result, measure=name).axes
        assert not panel.images and (panel.patches or panel.lines)
    with pytest.raises(mcmc_qn.InputError, match="Did you mean 'throughput'"):
        mcmc_qn.plot(result, measure="thruput")


def test_capacity_shows_the_curve_the_limit_and_the_answer(tmp_path):
    result = mcmc_qn.capacity(MODEL, limits={"response_time": 6})
    figure = mcmc_qn.plot(result, tmp_path / "capacity.png")
    curve, limit, answer = figure.axes[0].lines
    users = result["users"].value.sum()
    assert (
        limit.get_ydata()[0] == 6
        and answer.get_xdata()[0] == users
        and f"{users:.0f} users" in figure.get_suptitle()
    )
    assert dict(curve.get_xydata())[users] == result["response_time"].value.max()


def test_a_letter_that_no_font_has_gets_one_warning(caplog):
    mcmc_qn.plot(mcmc_qn.solve(dataclasses.replace(MODEL, names=["Größe", "ω"])))
    assert not caplog.text
    mcmc_qn.plot(mcmc_qn.solve(dataclasses.replace(MODEL, names=["a\U000f3f3f", "b"])))
    assert len(caplog.messages) == 1 and "font" in caplog.text
