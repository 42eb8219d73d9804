"""Limited processor sharing and MAP/M/1-PS, beside LINE and Ciw."""

import importlib.util
import json
import subprocess
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import mcmc_qn
from experiments.timing import ROOT, case, markdown_table, race

EXPECTED = json.loads((ROOT / "tests" / "cases" / "expected.json").read_text())
TIMES = [1.0, 5.0, 20.0, 100.0]
#: A run gives the jobs that it simulated, and its mean number of jobs.
Simulation = Callable[[], tuple[int, float]]


def installed(peer: str) -> bool:
    return importlib.util.find_spec(peer) is not None


def ours(model: mcmc_qn.Lips, rel_error: float = 0.02) -> tuple[int, float]:
    result = mcmc_qn.estimate(model, rel_error=rel_error, rng=1, workers=1)
    return result.draws or 0, result["mean_jobs"].value


def with_ldes(model: mcmc_qn.Lips, folder: Path, jobs: int = 2_000_000) -> Simulation:
    """LINE writes the model, and its binary runs it: the Python wrapper may try a download."""
    import line_solver as line
    from line_solver.io.linemodel_io import save_model

    network = line.Network("lips")
    source, sink = line.Source(network, "source"), line.Sink(network, "sink")
    queue = line.Queue(network, "queue", line.SchedStrategy.LPS)
    # The saved model drops `set_limit`. Servers set the limit, and a flat load dependence keeps one rate.
    queue.set_number_of_servers(model.limit)
    queue.set_load_dependence(np.ones(int(model.limit)))
    job = line.OpenClass(network, "job")
    source.set_arrival(job, line.Exp(model.arrival_rate))
    law = model.service.law
    queue.set_service(job, line.HyperExp(float(law.start[0]), *(-np.diag(law.matrix) / law.mean).tolist()))
    network.link(line.Network.serial_routing(source, queue, sink))
    save_model(network, str(folder / "model.json"))
    binary = Path(line.__file__).parent / "bin" / "ldes"
    command = [binary, "solve", "model.json", "-o", "result.json", "--samples", str(jobs), "--seed", "1"]

    def run() -> tuple[int, float]:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        result = json.loads((folder / "result.json").read_text())
        return jobs, result["metrics"]["QN"][1][0]

    return run


def with_ciw(model: mcmc_qn.Lips, jobs: int = 40_000) -> Simulation:
    import ciw

    law = model.service.law
    rates = (-np.diag(law.matrix) / law.mean).tolist()
    # Ciw's own hyperexponential walks a phase-type matrix, and takes longer than a mixture.
    service = ciw.dists.MixtureDistribution(
        [ciw.dists.Exponential(rate) for rate in rates], law.start.tolist()
    )
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(model.arrival_rate)],
        service_distributions=[service],
        number_of_servers=[model.limit],
    )

    def run() -> tuple[int, float]:
        ciw.seed(1)
        simulation = ciw.Simulation(network, node_class=ciw.PSNode)
        simulation.simulate_until_max_customers(jobs, method="Finish")
        records = simulation.get_all_records()[jobs // 10 :]
        return jobs, model.arrival_rate * float(
            np.mean([job.exit_date - job.arrival_date for job in records])
        )

    return run


def simulated_jobs() -> str:
    model, truth = case("lips-h2"), EXPECTED["lips-h2"]["mean_jobs"]
    with tempfile.TemporaryDirectory() as folder:
        entrants: dict[str, Simulation] = {"mcmc_qn": lambda: ours(model)}
        if installed("line_solver"):
            entrants["LINE ldes"] = with_ldes(model, Path(folder))
        if installed("ciw"):
            entrants["Ciw"] = with_ciw(model)
        times = race(entrants, rounds=3)
    rates = {name: jobs / seconds for name, (seconds, (jobs, _)) in times.items()}
    rows = [
        (name, f"{jobs:,}", seconds, rates[name], rates["mcmc_qn"] / rates[name], f"{mean / truth - 1:+.1%}")
        for name, (seconds, (jobs, mean)) in times.items()
    ]
    missing = [(name, "missing", "", "", "", "") for name in ("LINE ldes", "Ciw") if name not in times]
    header = ("tool", "jobs", "seconds", "jobs a second", "ours / this", "error in mean jobs")
    return markdown_table(
        "Simulated jobs on `lips-h2`, one core, output analysis included", header, rows + missing
    )


def sojourn_tail() -> str:
    model, truth = case("map-ps-poisson"), np.array(EXPECTED["map-ps-poisson"]["sojourn_tail"])
    entrants = {"mcmc_qn": lambda: mcmc_qn.solve(model, times=TIMES)["sojourn_tail"].value}
    if installed("line_solver"):
        from line_solver.api.mam.mapm1ps import map_m1ps_sojourn

        entrants["LINE"] = lambda: map_m1ps_sojourn(model.C, model.D, model.service_rate, np.array(TIMES))
    times = race(entrants, rounds=3)
    rows = [
        (name, seconds, seconds / times["mcmc_qn"][0], float(np.abs(np.ravel(tail) - truth).max()))
        for name, (seconds, tail) in times.items()
    ]
    missing = [] if "LINE" in times else [("LINE", "missing", "", "")]
    title = "Sojourn tail on `map-ps-poisson` (ours is all of `solve`; LINE is `map_m1ps_sojourn`)"
    return markdown_table(title, ("tool", "seconds", "this / ours", "largest error"), rows + missing)


def exact_solutions() -> str:
    erlang = mcmc_qn.Distribution("erlang", mean=1 / 0.99, stages=50)
    models = {f"`{name}`": case(name) for name in ("map-ps-mmpp", "lips-h2", "lips-erlang")}
    models["map-ps, Poisson, load 0.99"] = mcmc_qn.MapPs.poisson(0.99, 1)
    models["map-ps, Erlang-50 arrivals, load 0.99"] = mcmc_qn.MapPs.renewal(erlang, 1)
    times = race({name: lambda model=model: mcmc_qn.solve(model) for name, model in models.items()}, rounds=3)
    rows = [(name, seconds) for name, (seconds, _) in times.items()]
    return markdown_table("`solve` on the single-server models", ("model", "seconds"), rows)


def memory_by_run_length() -> str:
    rows = []
    for rel_error in (0.1, 0.015):
        tracemalloc.start()
        jobs, _ = ours(case("lips-h2"), rel_error)
        rows.append((f"{jobs:,}", tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    return markdown_table("Memory of a simulation of `lips-h2`", ("jobs", "peak MB allocated"), rows)


def run() -> list[str]:
    return [
        simulated_jobs(),
        sojourn_tail(),
        exact_solutions(),
        memory_by_run_length(),
    ]
