"""What must hold for any model and any file, on seeded random ones."""

import contextlib
import io
import json
import math
import random
import zipfile

import numpy as np
import openpyxl
import pytest

import mcmc_qn
from mcmc_qn import methods
from mcmc_qn.commands.documents import KINDS as ALL_KINDS
from mcmc_qn.commands.documents import from_document, to_document
from mcmc_qn.sweeps.plan_files import read_plan
from tests.commands.random_models import KINDS, random_model
from tests.test_stored_formats import STORED

ODD_VALUES = [None, True, -1, 0, 0.5, 3, 1e-320, 1e308, 10**400, math.inf, math.nan, "", "x", "inf", "1,200"]
ODD_VALUES += [[], [[]], [0], [1, "x"], [[1, 2], [3]], [None], [{}], {}, {"a": 1}, {"distribution": "erlang"}]
ODD_BYTES = [bytes([byte]) for byte in b"\0\xff\x81\"'[]{}<>,;=.-\n\t\\#9e"] + [
    b"9" * 400,
    b"nan",
    b"\xef\xbb\xbf",
]


def test_every_kind_of_model_is_drawn():
    assert set(KINDS) == set(ALL_KINDS)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_any_valid_model_survives_writing_and_reading(tmp_path, kind):
    for seed in range(40):
        model, path = random_model(kind, seed), tmp_path / f"model.{'toml' if seed % 2 else 'json'}"
        mcmc_qn.save(model, path)
        assert mcmc_qn.load(path) == model, seed


def with_an_odd_value(node, dice):
    if not isinstance(node, dict | list) or not node or dice.random() < 0.1:
        return dice.choice(ODD_VALUES)
    changed, key = node.copy(), dice.choice(list(node) if isinstance(node, dict) else range(len(node)))
    changed[key] = with_an_odd_value(node[key], dice)
    if dice.random() < 0.05:
        del changed[key]
    return changed


def with_odd_bytes(content, dice):
    for _ in range(dice.choice([1, 1, 3])):
        start = dice.randrange(len(content) + 1)
        end = start + dice.choice([0, 1, 1, 2, 20, len(content)])
        content = content[:start] + dice.choice([b"", content[end : end + 30], *ODD_BYTES]) + content[end:]
    return content


def is_read(read, given):
    """Whether it is read or clearly refused. Any other exception fails the test."""
    try:
        read(given)
    except mcmc_qn.InputError as error:
        assert 0 < len(str(error)) < 2000 and "\n" not in str(error)
        return False
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_any_value_under_any_key_gives_a_model_or_a_clear_error(kind, rounds=300):
    dice = random.Random(kind)
    documents = [to_document(random_model(kind, seed)) for seed in range(20)]
    outcomes = {
        is_read(from_document, with_an_odd_value(dice.choice(documents), dice)) for _ in range(rounds)
    }
    assert outcomes == {True, False}


def reader_of(path):
    return (
        read_plan if "plan" in path.name else mcmc_qn.load_result if "result" in path.name else mcmc_qn.load
    )


READABLE = [path for path in sorted(STORED.glob("*.*")) if path.suffix != ".nc"]


@pytest.mark.parametrize("path", READABLE, ids=lambda path: path.name)
@pytest.mark.slow
def test_any_damaged_file_is_read_or_gives_a_clear_error(tmp_path, path, rounds=40):
    dice, damaged, outcomes = random.Random(path.name), tmp_path / path.name, set()
    (tmp_path / "client-server.toml").write_bytes((STORED / "client-server.toml").read_bytes())
    content = path.read_bytes()
    for _ in range(rounds):
        if path.suffix == ".json" and dice.random() < 0.5:
            damaged.write_text(json.dumps(with_an_odd_value(json.loads(content), dice)))
        else:
            damaged.write_bytes(with_odd_bytes(content, dice))
        outcomes.add(is_read(reader_of(path), damaged))
    assert False in outcomes


def test_any_damaged_workbook_is_read_or_gives_a_clear_error(tmp_path, rounds=40):
    dice, book, clean = random.Random(0), openpyxl.Workbook(), io.BytesIO()
    for row in (["name", "users", "think_time", "cpu"], ["a", 2, 1.5, 0.1], ["servers", None, None, 2]):
        book.active.append(row)
    book.save(clean)
    outcomes = set()
    for _ in range(rounds):
        with zipfile.ZipFile(clean) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
            victim = dice.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
            for name in old.namelist():
                new.writestr(name, with_odd_bytes(old.read(name), dice) if name == victim else old.read(name))
        (tmp_path / "b.xlsx").write_bytes(with_odd_bytes(clean.getvalue(), dice))
        outcomes |= {is_read(mcmc_qn.load, tmp_path / name) for name in ("a.xlsx", "b.xlsx")}
    assert outcomes == {True, False}


METHODS = [
    (command, kind, method)
    for command in ("solve", "estimate")
    for kind in KINDS
    for method in getattr(methods.SYSTEMS[kind], command)
]


def faults(result):
    """The measures that are not finite, or that lie outside their own intervals."""
    found = []
    for name, measure in result.items():
        with contextlib.suppress(OverflowError):  # an exact count of states
            value = np.asarray(measure.value, dtype=float)
            slack = 1e-9 * np.abs(value)
            inside = measure.low is None or np.all(
                (measure.low - slack <= value) & (value <= measure.high + slack)
            )
            if not (np.isfinite(value).all() and inside):
                found.append(name)
    return found


def outcome(command, model, method):
    brief = {"rel_error": 0.2, "max_time": 0.02, "rng": 0, "workers": 1} if command == "estimate" else {}
    try:
        result = getattr(mcmc_qn, command)(model, method=method, **brief)
    except mcmc_qn.InputError:
        return None
    # The time may run out before the first draw, and then the result says that it knows nothing.
    return None if result.draws == 0 and not result.converged and result.notes else result


@pytest.mark.parametrize(("command", "kind", "method"), METHODS)
@pytest.mark.slow
def test_any_valid_model_gives_finite_measures_or_a_clear_refusal(command, kind, method):
    results = {seed: outcome(command, random_model(kind, seed), method) for seed in range(8)}
    answered = {seed: faults(result) for seed, result in results.items() if result is not None}
    assert answered and not any(answered.values()), answered
