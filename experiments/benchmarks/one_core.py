"""The hot paths on one core, beside the last release."""

from experiments import release
from experiments.timing import markdown_table

_JOBS = {
    "`lips-h2` to 1%": ("lips-h2", 3, {}),
    "`net-8x4` simulated to 0.5%": ("net-8x4", 3, {"method": "simulation", "rel_error": 0.005}),
    "`net-32x16-sparse` simulated to 2%": (
        "net-32x16-sparse",
        3,
        {"method": "simulation", "rel_error": 0.02},
    ),
    "`cs-100x1-critical` to 0.5%": ("cs-100x1-critical", 5, {"rel_error": 0.005}),
    "`cs-8x50-critical` to 2%": ("cs-8x50-critical", 5, {"rel_error": 0.02}),
}


def run() -> list[str]:
    rows = [
        [title, *release.beside(name, seeds, **options)] for title, (name, seeds, options) in _JOBS.items()
    ]
    header = ["run", "then (s)", "now", "ratio", "draws or events a second: then", "now", "ratio"]
    return [markdown_table(f"Whole runs of `estimate`, beside commit {release.COMMIT}", header, rows)]
