"""Seeded random models of every kind, from the everyday to the edge of what is valid."""

import math

import numpy as np

import mcmc_qn
from mcmc_qn.commands.documents import from_document

_NAMES = [
    "web",
    "検索",
    "été 2",
    "=1+1",
    "a.b",
    "[red]x",
    "$x^$",
    'a"b\\',
    "a\nb\x7f\0",
    "007",
    " a ",
    "🙂",
    "#",
]


class _Dice:
    """Each model gets its own reach, so that some are tame in one respect and wild in another."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.decades = self.pick(0.5, 0.5, 3, 12, 45)
        self.unit = 10.0 ** self.pick(0, 0, -50, 50)
        self.crowd = self.pick(3, 3, 8, 1000, 10**8)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def time(self):
        return self.unit * 10.0 ** self.rng.uniform(-self.decades, self.decades)

    def times(self, count, zeros=0.0):
        return [0.0 if self.rng.random() < zeros else self.time() for _ in range(count)]

    def jobs(self, least=0):
        return self.pick(least, 1, *self.rng.integers(1, self.crowd + 1, 3).tolist())

    def chance(self):
        return self.pick(0.0, 1.0, 1e-12, 1 - 1e-12, *self.rng.random(6).tolist())

    def chances(self, count):
        weights = np.array(self.times(count, zeros=0.15))
        weights[self.rng.integers(count)] += self.unit
        return (weights / weights.sum()).tolist()

    def load(self):
        return self.pick(1e-30, 1e-6, 0.3, 0.6, 0.9, 0.999, 1 - 1e-11)

    def named(self, tables):
        names = self.rng.permutation(len(_NAMES))
        return [{"name": _NAMES[name]} | table for name, table in zip(names, tables, strict=False)]

    def law(self, mean):
        scv = 10.0 ** self.rng.uniform(0, min(self.decades, 12))
        return self.pick(
            {"distribution": "exponential", "mean": mean},
            {"distribution": "erlang", "mean": mean, "stages": self.pick(2, 5, 10**6)},
            {"distribution": "hyperexponential", "mean": mean, "scv": scv},
            {
                "distribution": "phase-type",
                "start": [1, 0],
                "matrix": [[-1.5 / mean, 0.75 / mean], [0, -1.5 / mean]],
            },
            {"distribution": "deterministic", "mean": mean},
            {"distribution": "uniform", "low": 0, "high": 2 * mean},
            {"distribution": "gamma", "mean": mean, "scv": self.pick(scv, 1 / scv)},
            {"distribution": "lognormal", "mean": mean, "scv": self.pick(scv, 1 / scv)},
            {"distribution": "pareto", "mean": mean, "shape": self.pick(1.001, 2, 3.5, 1e6)},
            {"distribution": "empirical", "times": [0, mean, 2 * mean]},
        )


def _client_server(dice):
    classes = [
        {"users": dice.jobs(), "think_time": dice.time(), "service_time": dice.time()}
        for _ in range(dice.pick(1, 2, 5))
    ]
    return {"classes": dice.named(classes)}


def _closed_network(dice):
    classes = [
        {"users": dice.jobs(), "think_time": dice.pick(0, dice.time())} for _ in range(dice.pick(1, 2, 4))
    ]
    stations = [
        {"demand": dice.times(len(classes), zeros=0.25)}
        | dice.pick(
            {},
            {},
            {"servers": dice.jobs(1)},
            {"kind": "delay"},
            {"rates": [min(max(time / dice.unit, 1e-30), 1e30) for time in dice.times(3)]},
        )
        for _ in range(dice.pick(1, 2, 5))
    ]
    return {"classes": dice.named(classes), "stations": dice.named(stations)}


def _network(dice):
    document = _closed_network(dice)
    for entry in document["classes"]:
        if dice.pick(0, 1):
            del entry["users"], entry["think_time"]
            entry["arrival_rate"] = dice.pick(0, 0.3, 0.3) / dice.time()
    names = [f"s{k}" for k in range(len(document["stations"]))]
    for name, station in zip(names, document["stations"], strict=True):
        station |= {"name": name, "service_time": station.pop("demand")}
    rows = {name: dict(zip(names, dice.chances(len(names) + 1), strict=False)) for name in names}
    document["classes"][0] |= dice.pick({}, {"start": names[0], "routing": rows})
    return document


def _finite_buffer(dice):
    names = [f"s{k}" for k in range(dice.pick(1, 2, 3))]
    stations = [
        {
            "name": name,
            "service_time": dice.time(),
            "servers": dice.pick(1, 1, 2),
            "capacity": dice.pick(1, 2, 5, 9),
            "routes": [
                {
                    "to": dice.pick(*names),
                    "probability": dice.chances(2)[0],
                    "when_full": dice.pick("wait", "lose"),
                }
            ],
        }
        for name in names
    ]
    return {
        "arrivals": [{"rate": 1 / dice.time(), "to": names, "choose": dice.pick("first", "shortest")}],
        "stations": stations,
    }


def _lips(dice):
    mean = dice.time()
    gap = mean / dice.load()
    return (
        {"service": dice.law(mean)}
        | dice.pick({"arrival_rate": 1 / gap}, {"arrival_rate": 1 / gap}, {"arrivals": dice.law(gap)})
        | dice.pick(
            {"limit": dice.jobs(1)}, {"limit": dice.jobs(1)}, {"limit": math.inf}, {"shares": dice.chances(3)}
        )
    )


def _map_ps(dice):
    phases = dice.pick(1, 2, 4)
    silent, arriving = np.reshape(dice.times(2 * phases**2, zeros=0.3), (2, phases, phases))
    np.fill_diagonal(silent, 0)
    silent -= np.diag(silent.sum(axis=1) + arriving.sum(axis=1))
    rate = mcmc_qn.MapPs(silent, arriving, 1e100).arrival_rate
    return {"C": silent.tolist(), "D": arriving.tolist(), "service_rate": rate / dice.load()}


def _rwq(dice):
    nodes = dice.pick(1, 2, 3)
    return {
        "jobs": dice.jobs(1),
        "cpu_rate": dice.time(),
        "io_rates": dice.times(nodes),
        "request_probability": dice.chance(),
        "release_probability": dice.chance(),
        "routing_free": dice.chances(nodes + 1),
        "routing_holding": dice.chances(nodes),
    }


def _two_layer(dice):
    nodes, count = dice.pick(1, 2, 3), dice.pick(1, 2, 3)
    stations = [
        {
            "servers": dice.pick(1, 2, dice.jobs(1), math.inf),
            "routing": [[0, *dice.chances(nodes)], *(dice.chances(nodes + 1) for _ in range(nodes))],
        }
        for _ in range(count)
    ]
    return {
        "jobs": dice.jobs(1),
        "node_rates": dice.times(nodes),
        "station_routing": [dice.chances(count) for _ in range(count)],
        "stations": dice.named(stations),
    }


_KEYS_OF = {
    "client-server": _client_server,
    "closed-network": _closed_network,
    "network": _network,
    "finite-buffer": _finite_buffer,
    "lips": _lips,
    "map-ps": _map_ps,
    "rwq": _rwq,
    "two-layer": _two_layer,
}
KINDS = tuple(_KEYS_OF)


def random_model(kind, seed):
    """The first valid one that the seed leads to. The invalid ones on the way must be clearly refused."""
    for attempt in range(100):
        try:
            return from_document({"model": kind} | _KEYS_OF[kind](_Dice([seed, attempt])))
        except mcmc_qn.InputError:
            continue
    raise AssertionError(f"no valid {kind} model from seed {seed}")
