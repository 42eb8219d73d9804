"""`sample`, its netCDF files, and `diagnose`."""

import json
import warnings

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, InputError, RefusedError, diagnose, sample
from mcmc_qn.stats.convergence import import_arviz
from mcmc_qn.systems.client_server.pair import chain as pair
from tests.harness import fits_law
from tests.systems.client_server.truth import SMALL, law

OFFICE = mcmc_qn.example("office")


@pytest.mark.slow
def test_saved_draws_open_in_arviz_and_follow_the_law(tmp_path):
    sample(SMALL, draws=20_000, chains=2, rng=2**100, out=tmp_path / "draws.nc")
    data = import_arviz().from_netcdf(tmp_path / "draws.nc")
    jobs, attrs = data.posterior["jobs"], data.posterior.attrs
    assert jobs.dims == ("chain", "draw", "class")
    assert list(jobs["class"].values) == list(SMALL.names)
    assert fits_law(jobs.values.reshape(-1, 4), law(SMALL))
    assert data.sample_stats["horizon"].values.min() >= SMALL.total_users
    assert (attrs["model"], attrs["method"], int(attrs["seed"])) == ("client-server", "cftp", 2**100)
    assert (attrs["format"], attrs["version"]) == (1, mcmc_qn.__version__)
    (tmp_path / "model.json").write_text(attrs["model_json"])
    assert mcmc_qn.load(tmp_path / "model.json") == SMALL
    assert diagnose(data).converged


@pytest.mark.parametrize("options", [{}, {"method": "pair", "level": 20}])
@pytest.mark.slow
def test_workers_change_nothing_and_chains_differ(options, monkeypatch):
    monkeypatch.setattr(pair, "_UPDATES_A_BLOCK", 100)
    one, three = (
        sample(OFFICE, draws=15_000, rng=1, workers=w, **options).posterior["jobs"].values for w in (1, 3)
    )
    assert np.array_equal(one, three)
    assert not np.array_equal(one[0], one[1])


def test_pair_chain_carries_its_state_from_block_to_block(monkeypatch):
    monkeypatch.setattr(pair, "_UPDATES_A_BLOCK", 5)
    starts = [[20, 0, 0], [0, 15, 5]]
    data = sample(OFFICE, method="pair", level=20, starts=starts, warmup=0, draws=300, chains=2, rng=2)
    paths = np.concatenate([np.array(starts)[:, None], data.posterior["jobs"].values], axis=1)
    assert np.all(paths.sum(axis=2) == 20)
    assert np.count_nonzero(np.diff(paths, axis=1), axis=2).max() == 2


def test_warmup_defaults_to_the_papers_bound():
    assert sample(OFFICE, method="pair", level=20, draws=1, rng=3).posterior.attrs["warmup"] == 27


def test_a_short_run_is_told_how_many_more_draws_and_they_suffice():
    short = diagnose(sample(OFFICE, method="pair", level=20, draws=40, rng=4))
    assert not short.converged
    assert f"{short.details['more_draws']:,} more draws" in repr(short)
    longer = diagnose(sample(OFFICE, method="pair", level=20, draws=40 + short.details["more_draws"], rng=4))
    assert longer["ess_bulk"].value.min() > 200


@pytest.mark.parametrize(
    ("options", "undefined"),
    [
        ({"chains": 1}, ["r_hat"]),
        ({"draws": 3}, ["r_hat", "ess_bulk", "ess_tail", "mcse"]),
        ({"method": "pair", "level": 0}, ["r_hat", "ess_bulk", "ess_tail", "mcse"]),
    ],
    ids=["one chain", "three draws", "constant"],
)
def test_what_cannot_be_judged_is_not_defined(options, undefined):
    data = sample(OFFICE, rng=5, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        diagnosis = diagnose(data)
    assert not diagnosis.converged
    assert "not defined" in repr(diagnosis)
    measures = json.loads(diagnosis.to_json())["measures"]
    assert [name for name, measure in measures.items() if measure["value"] == [None] * 3] == undefined


def test_chains_stuck_apart_are_not_passed():
    model = ClientServer.from_alphas(np.ones(300))
    stuck = diagnose(sample(model, method="pair", level=1, warmup=0, draws=10, chains=2, rng=6))
    assert "not moved" in stuck.details["verdict"]


@pytest.mark.slow
def test_figure_has_its_panels_even_for_constants():
    for options in ({}, {"method": "pair", "level": 0}):
        axes = mcmc_qn.plot(sample(OFFICE, draws=50, rng=7, **options)).axes
        assert {"autocorrelation", "jobs: editing", "share of draws"} <= {
            panel.get_ylabel() for panel in axes
        }


def test_refusals(tmp_path):
    with pytest.raises(RefusedError, match=r"160,000\.0 GB"):
        sample(OFFICE, draws=10**12)
    with pytest.raises(InputError, match="has 3 jobs; the level is 20"):
        sample(OFFICE, method="pair", level=20, starts=[1, 1, 1])
    with pytest.raises(InputError, match="cannot be written"):
        sample(OFFICE, out=tmp_path / "missing" / "draws.nc")
