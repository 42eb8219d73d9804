"""Every timing of the package, beside its peers: `python -m experiments.benchmark [TOPIC ...]`.

Prints Markdown tables, and keeps them in experiments/out/. Run nothing else on the machine meanwhile.
"""

import importlib
import os
import pkgutil
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from experiments.timing import OUT, ROOT

TOPICS = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / "benchmarks")])]


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} missing"


def machine() -> str:
    from llvmlite.binding import get_host_cpu_name

    versions = ", ".join(map(_version, ("numpy", "numba", "scipy", "line-solver", "ciw", "simpy")))
    hardware = f"{os.cpu_count()} cores ({platform.machine()}, {get_host_cpu_name()})"
    return f"{hardware}, {platform.system()}, Python {platform.python_version()}, {versions}."


def main(topics: list[str]) -> None:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"Unknown topic {', '.join(sorted(unknown))}. The topics are: {', '.join(TOPICS)}.")
    if len(topics) != 1:  # a process for each, so that no topic inherits another's memory or threads
        for topic in topics or TOPICS:
            subprocess.run([sys.executable, "-m", "experiments.benchmark", topic], cwd=ROOT, check=True)
        return
    tables = importlib.import_module(f"experiments.benchmarks.{topics[0]}").run()
    text = "\n".join([f"## {topics[0]}\n\n{machine()}\n", *tables])
    OUT.mkdir(exist_ok=True)
    (OUT / f"{topics[0]}.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main(sys.argv[1:])
