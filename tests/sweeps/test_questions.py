"""Scaled loads, ranges, keys that vary together, the bottleneck, and keeping some measures."""

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork, InputError
from mcmc_qn.sweeps.plan_files import read_plan

NETWORK = ClosedNetwork([10, 1], 1, [[0.05, 0], [0, 0.4]], station_names=["cpu", "disk"])


def plan(grid, model=NETWORK, **more):
    return {"command": "solve", "model": model, "grid": grid, **more}


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": 10, "to": 40, "step": 10}, [10, 20, 30, 40]),
        ({"from": 0.1, "to": 0.35, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"from": 3, "to": 1, "step": -1}, [3, 2, 1]),
        ({"from": 1, "to": 3}, [1, 2, 3]),
        ({"from": 1, "to": 1000, "factor": 10}, [1, 10, 100, 1000]),
        ({"from": 0, "to": 1, "points": 4}, [0, 1 / 3, 2 / 3, 1]),
    ],
)
def test_ranges(given, values):
    assert read_plan(plan({"scale": given})).grid["scale"] == values


def test_scale_comes_after_the_other_keys_and_the_bottleneck_is_the_last_column(tmp_path):
    grid = {"scale": [1, 2.4], "classes.c2.users": [1, 5]}
    rows = mcmc_qn.sweep(plan(grid, measures=["throughput"]), tmp_path, workers=1)
    assert set(rows["measure"]) == {"throughput"} and list(rows.columns[-2:]) == ["seconds", "bottleneck"]
    assert rows["bottleneck"].tolist()[::2] == ["cpu", "disk", "cpu", "disk"]
    truth = mcmc_qn.solve(ClosedNetwork([24, 12], 1, NETWORK.demand))["throughput"].value
    assert rows["value"].tolist()[-2:] == truth.tolist()
    # The folder keeps every measure, so the plan may ask for others later.
    assert set(mcmc_qn.sweep(plan(grid, measures=["log_g"]), tmp_path, workers=1)["measure"]) == {"log_g"}


@pytest.mark.parametrize("name", ["api", "line", "lips", "lock", "map-ps", "office", "shop", "thread-pools"])
def test_every_model_scales(name):
    def load(model):
        keys = (getattr(model, key, None) for key in ("arrivals", "arrival_rate", "users", "jobs"))
        return next(value for value in keys if isinstance(value, np.ndarray | float | int))

    model = mcmc_qn.example(name)
    counts = isinstance(load(model), int) or np.asarray(load(model)).dtype.kind == "i"
    assert load(model.scaled(0.5)) == pytest.approx(np.ceil(load(model) / 2) if counts else load(model) / 2)


def test_keys_that_vary_together_grow_a_model_at_a_fixed_load(tmp_path):
    grid = {
        "classes.*.users": [10, 20, 40],
        "classes.*.service_time": [1, 2],
        "classes.*.think_time": [10, 20, 40],
    }
    given = plan(
        grid,
        ClientServer(1, 1, 1),
        together=["classes.*.users", "classes.*.think_time"],
        measures="queue_length",
    )
    rows = mcmc_qn.sweep(given, tmp_path, workers=1)
    assert rows[list(grid)].to_numpy().tolist() == [[n, time, n] for n in (10, 20, 40) for time in (1, 2)]
    (panel,) = mcmc_qn.plot(rows).axes
    assert len(panel.get_lines()) == 2 and (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    # In overload, half of the users are in the queue.
    assert "2: slope 0.99" in panel.artists[0].txt.get_text()


def test_a_figure_draws_the_plans_measure_on_one_scale(tmp_path):
    given = plan(
        {"scale": [1, 2, 6]}, command="estimate", options={"measure": "throughput", "rel_error": 0.1}
    )
    first, second = mcmc_qn.plot(mcmc_qn.sweep(given, tmp_path, workers=1)).axes
    assert first.get_ylabel() == "throughput" and first.get_ylim() == second.get_ylim()
    assert first.get_ylim()[0] < 0.72 and first.get_ylim()[1] > 19
    assert first.get_lines()[0].get_xdata().tolist() == [1, 2, 6]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (plan({"scale": [1]}, measures=["thruput"]), "Did you mean 'throughput'"),
        (
            plan({"scale": [1]}, command="estimate", options={"measure": "thruput"}),
            "Did you mean 'throughput'",
        ),
        (plan({"measure": ["log_g", "thruput"]}, command="estimate"), "Did you mean 'throughput'"),
        (plan({"scale": [-1]}), "at least 0"),
        (plan({"scal": [1]}), "Did you mean 'scale'"),
        (plan({"scale": {"from": 2, "to": 1}}), "never gets"),
        (plan({"scale": {"from": 0, "to": 1, "factor": 2}}), "never gets"),
        (plan({"scale": {"from": 1, "to": 2, "stp": 1}}), "Did you mean 'step'"),
        (plan({"scale": {"from": 1, "to": 1e300}}), "limit"),
        (
            plan({"scale": [1, 2], "classes.*.users": [1]}, together=["scale", "classes.*.users"]),
            "vary together",
        ),
        (plan({"scale": [1, 2]}, together=["scale", "users"]), "not a grid key"),
    ],
)
def test_a_bad_plan_fails_before_any_work(tmp_path, given, words):
    with pytest.raises(InputError, match=words):
        mcmc_qn.sweep(given, tmp_path / "out")
    assert not (tmp_path / "out").exists()
