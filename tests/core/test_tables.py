"""Every table fits 80 columns, loses no name, and shows no interval narrower than it is."""

import math
from decimal import Decimal

import numpy as np
import pytest
from rich.cells import cell_len

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork
from mcmc_qn.commands.model_files import example_files
from mcmc_qn.core.numerals import with_margin
from mcmc_qn.methods import SYSTEMS

LONG = ["payment-service-europe-west-" * 4 + "1", "payment-service-europe-west-" * 4 + "2", "検索" * 30]


def widest(result, **options):
    return max(map(cell_len, repr(result.table(**options)).splitlines()))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(example_files().keys() - {"services"}))
def test_every_example_fits_and_gives_only_listed_measures(name):
    model = mcmc_qn.example(name)
    check = mcmc_qn.check(model, rel_error=0.3, rng=1, workers=1)
    for result in filter(lambda each: each is not None, (check, check.exact, check.approximation)):
        assert widest(result) <= 80 and widest(result, detail=True) <= 80
        assert set(result) <= set(SYSTEMS[model.kind].measures.split())


@pytest.mark.parametrize("command", [mcmc_qn.solve, mcmc_qn.estimate, mcmc_qn.check])
@pytest.mark.parametrize(
    "model",
    [
        ClientServer(2, 1e-30, 1e-31 * np.arange(1, 4), names=LONG),
        ClosedNetwork([2] * 3, 1e9, 1e9 * np.eye(3), servers=[1, 2, 1], names=LONG, station_names=LONG),
    ],
    ids=["client-server", "network"],
)
def test_long_names_fit_and_stay_whole(command, model):
    result = command(model, lengths=range(1, 7))
    assert widest(result) <= 80 and widest(result, detail=True) <= 80
    assert all(name in "".join(repr(result).split()) for name in LONG)


def test_a_network_reads_from_its_bottleneck_down():
    result = mcmc_qn.estimate(mcmc_qn.example("services"), rng=1)
    text = repr(result)
    firsts = [line.split(" ")[0] for line in text.splitlines()]
    assert len(firsts) <= 45 and widest(result) <= 80 and text.count("guaranteed") == 1
    assert (
        firsts.index("Bottleneck:")
        < firsts.index("search")
        < firsts.index("orders")
        < firsts.index("gateway")
    )
    assert "envelope" not in text and "residence" not in text
    detail = repr(result.table(detail=True))
    assert "envelope" in detail and "residence time" in detail
    assert result._repr_html_().count("<table>") == text.count("\n-----")


def test_a_delay_is_marked_and_comes_last():
    model = ClosedNetwork(9, 1, [5, 0.1], servers=[math.inf, 1], station_names=["wan", "cpu"])
    rows = [
        line.split()[:2] for line in repr(mcmc_qn.solve(model)).splitlines() if line[:3] in ("wan", "cpu")
    ]
    assert rows[0][0] == "cpu" and rows[1] == ["wan", "delay"]


def test_a_margin_always_covers_the_interval():
    dice = np.random.default_rng(1)
    for value, below, above in 10 ** dice.uniform([-12, -9, -9], [12, 0, 1], (2000, 3)):
        low, high = float(value * (1 - below)), float(value * (1 + above))
        first, word, second = with_margin(float(value), low, high).split()
        first, second = Decimal(first), Decimal(second)
        ends = (first, second) if word == "to" else (first - second, first + second)
        assert ends[0] <= Decimal(repr(low)) and Decimal(repr(high)) <= ends[1]
