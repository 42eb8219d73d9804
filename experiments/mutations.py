"""Wrong versions of the code that the guarantees rest on: `python -m experiments.mutations [WORD ...]`.

Each is made in a copy of the project, where the tests of its part must then fail. Words pick among them.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
GROUPS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def mutations() -> list[tuple[Path, str, str, list[str]]]:
    """The file, its right text, the wrong text, and the tests."""
    return [
        (Path("mcmc_qn", name), right, wrong, group["tests"])
        for name, group in GROUPS.items()
        for right, wrong in group["changes"]
    ]


def main(words: list[str]) -> None:
    chosen = [each for each in mutations() if not words or any(word in str(each[:3]) for word in words)]
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(ROOT, Path(scratch, "copy"), ignore=shutil.ignore_patterns(".*")))
        for file, right, wrong, tests in chosen:
            source = (copy / file).read_text(encoding="utf-8")
            (copy / file).write_text(source.replace(right, wrong), encoding="utf-8")
            command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", *(f"tests/{t}" for t in tests)]
            try:
                said = subprocess.run(command, cwd=copy, capture_output=True, text=True, timeout=120).stdout
            except subprocess.TimeoutExpired:
                said = "FAILED ::(the tests do not end)"
            (copy / file).write_text(source, encoding="utf-8")
            failed = [line.split("::")[-1][:70] for line in said.splitlines() if line.startswith("FAILED")]
            survivors += not failed
            print(
                f"{file.name}: {wrong or 'no ' + right!r}\n    {failed[0] if failed else 'SURVIVED'}",
                flush=True,
            )
    print(f"{len(chosen) - survivors} of {len(chosen)} wrong versions were caught.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main(sys.argv[1:])
