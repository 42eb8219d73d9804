"""Yamazaki and Sakasegawa's Theorems 1, 2, 3 and 5, shown: `python -m experiments.lips_theorems`."""

import math

import numpy as np

import mcmc_qn
from experiments.timing import ROOT, markdown_table
from mcmc_qn import Distribution, Lips
from mcmc_qn.dynamics.server import Stretch
from mcmc_qn.plots import canvas
from mcmc_qn.runtime.parallel import Run
from mcmc_qn.systems.lips.servers import share_by_position, share_equally

UNEQUAL = np.array([[1, 0, 0, 0], [0.4, 0.6, 0, 0], [0.5, 0, 0.5, 0], [0.35, 0.35, 0.3, 0]])
BURSTY = {"arrival_rates": [1.4, 0.3], "switching": [[0, 0.1], [0.1, 0]]}
STEADY, VARIED = Distribution("erlang", mean=1, stages=3), Distribution("hyperexponential", mean=1, scv=5)
LIMITS, TIMES = (1, 2, 4, 8), np.linspace(0, 60, 16)


class Server:
    """The simulator's own server, with a limit, or with None the shares `UNEQUAL`."""

    def __init__(self, limit: int | None, room: int = 5000) -> None:
        self.kernel, self.rule = (
            (share_equally, np.full((1, 1), float(limit))) if limit else (share_by_position, UNEQUAL)
        )
        self.jobs, self.served, self.now, self.first = np.zeros((3, room)), 0, 0.0, 1 if limit else 0

    def serve(self, gaps: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """The sojourns that ended, and the idle time."""
        stretch = Stretch(gaps.copy(), sizes, *np.empty((2, self.jobs.shape[1])), *np.empty((2, 0), np.int64))
        self.served, self.now, left, idle = self.kernel(
            self.rule, self.jobs, self.served, self.now, stretch, Run(0).stream()
        )
        return stretch.sojourns[:left], idle

    @property
    def work(self) -> float:
        """Just after the last arrival. The server has worked ahead by `now`, until that job got a
        position."""
        return self.jobs[0, self.first : self.first + self.served].sum() + self.now


def workloads(limit: int | None, gaps: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    server = Server(limit)
    return np.array(
        [server.serve(gaps[i : i + 1], sizes[i : i + 1]) and server.work for i in range(len(gaps))]
    )


def tails_at(service: Distribution, limit: int, times: np.ndarray = TIMES, most: int = 12) -> np.ndarray:
    """By time and n, the exact chance of more than n jobs, under bursty arrivals."""
    laws = mcmc_qn.solve(Lips(service=service, arrivals=BURSTY, limit=limit), at=times)["jobs_pmf_at"].value
    return 1 - laws[:, :most].cumsum(axis=1)


def theorem_1(panel) -> str:
    random = np.random.default_rng(1)
    gaps, sizes = random.exponential(1.25, 1000), random.gamma(0.5, 2, 1000)
    servers = {"limit 1": 1, "limit 3": 3, "no limit": 10**9, "unequal shares": None}
    paths = {name: workloads(limit, gaps, sizes) for name, limit in servers.items()}
    for offset, ((name, path), style) in enumerate(zip(paths.items(), canvas.styles(), strict=False)):
        panel.plot(path[:80], label=name, markevery=(2 * offset, 8), **style)
    panel.set(title="Theorem 1: one path of work", xlabel="arrival", ylabel="work just after it")
    gap = np.ptp([*paths.values()], axis=0).max()
    return f"Over 1,000 arrivals the paths of work differ by at most {gap:.1e}.\n"


def theorems_2_and_3(panel, title: str, service: Distribution, sign: int) -> str:
    """`sign` is 1 where sharing should lengthen the queue."""
    tails = {limit: tails_at(service, limit) for limit in LIMITS}
    for (limit, tail), style in zip(tails.items(), canvas.styles(), strict=False):
        panel.plot(TIMES, tail[:, 4], label=f"limit {limit}", **style)
    panel.set(title=title, xlabel="time from an empty start", ylabel="chance of over 4 jobs")
    against = max(np.max(sign * (tails[1] - tails[limit])) for limit in LIMITS)
    return f"{title}: at any time and length, the order fails by at most {against:.1e}.\n"


def theorem_5() -> str:
    laws = {
        "deterministic (NBUE)": Distribution("deterministic", mean=1),
        "uniform (NBUE)": Distribution("uniform", low=0, high=2),
        "gamma, scv 3 (NWUE)": Distribution("gamma", mean=1, scv=3),
        "hyperexponential, scv 5 (NWUE)": VARIED,
    }
    rules = {
        "limit 1": {"limit": 1},
        "limit 4": {"limit": 4},
        "no limit": {"limit": math.inf},
        "unequal shares": {"shares": UNEQUAL},
    }
    rows = []
    for name, law in laws.items():
        models = (Lips(service=law, arrival_rate=0.8, **rule) for rule in rules.values())
        found = [mcmc_qn.estimate(model, rng=1)["mean_jobs"] for model in models]
        rows.append([name, *(f"{each.value:.2f} [{each.low:.2f}, {each.high:.2f}]" for each in found)])
    return markdown_table("Theorem 5: simulated mean jobs at load 0.8", ["service", *rules], rows)


if __name__ == "__main__":
    figure, panels = canvas.panels(3, "Limited processor sharing: the work is the same, and the jobs are not")
    print(theorem_1(panels[0]))
    print(theorems_2_and_3(panels[1], "Theorem 2: varied service", VARIED, -1))
    print(theorems_2_and_3(panels[2], "Theorem 3: Erlang service", STEADY, 1))
    print(theorem_5())
    for panel in panels:
        panel.legend(fontsize="small")
    canvas.save(figure, ROOT / "docs" / "images" / "lips-theorems.png")
