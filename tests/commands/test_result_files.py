"""Results where people work: by name, as a DataFrame, and in CSV, xlsx and JSON files."""

import math

import openpyxl
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, Measure, Result
from tests.cli.test_commands import OFFICE, run

NAMES = ["=1+1", "007", "a\x07b"]
MODEL = ClosedNetwork([1, 2, 3], 1, [[1, 2, 3], [3, 0, 1]], names=NAMES, station_names=["cpu", "#N/A"])


def test_lookup_by_name():
    result = mcmc_qn.solve(MODEL, lengths=[2])
    queues = result["queue_length"]
    assert float(queues["#N/A", "=1+1"]) == float(queues["=1+1"]["#N/A"]) == queues.value[1, 0]
    assert queues["007"].labels == {"station": ("cpu", "#N/A")} and queues["007"].kind == "exact"
    assert float(result["queue_tail"]["cpu", 2]) == result["queue_tail"].value[0, 0]
    with pytest.raises(KeyError, match="Did you mean 'cpu'"):
        queues["cpus"]
    with pytest.raises(KeyError, match="Did you mean 'throughput'"):
        result["thruput"]
    with pytest.raises(TypeError, match="naming a station and a class"):
        float(queues)


def test_a_frame_has_a_row_an_element_and_a_column_an_axis():
    result = mcmc_qn.solve(MODEL)
    rows = result.to_frame().query("measure == 'queue_length'")
    table = rows.pivot(index="station", columns="class", values="value").loc[["cpu", "#N/A"], NAMES]
    assert table.to_numpy().tolist() == result["queue_length"].value.tolist()
    odd = Result(
        {"a": Measure(1.0, 0.0, math.inf, "guaranteed"), "b": Measure(2.0, None, None, "approximation")}
    )
    assert odd.to_frame()["high"].tolist() == pytest.approx([math.inf, math.nan], nan_ok=True)


def test_names_stay_text_in_every_kind_of_file(tmp_path):
    result = mcmc_qn.solve(MODEL)
    for suffix in ("csv", "xlsx", "json"):
        mcmc_qn.save(result, tmp_path / f"out.{suffix}")
    assert mcmc_qn.load_result(tmp_path / "out.json") == result
    assert pd.read_csv(tmp_path / "out.csv", dtype=str)["class"].tolist()[1:4] == ["'=1+1", *NAMES[1:]]
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = [*book["by class"]["A"][1:], book["by station"]["A3"]]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (name, "s") for name in [*NAMES[:2], r"a\x07b", "#N/A"]
    ]
    assert pd.read_excel(tmp_path / "out.xlsx")["value"].tolist() == pytest.approx(
        result.to_frame()["value"].tolist()
    )


@pytest.mark.parametrize(
    "command", [["estimate"], ["solve"], ["check", "--seed", 1], ["capacity", "--limit", "utilization=0.5"]]
)
def test_each_command_writes_what_it_prints(tmp_path, command):
    outcome = run(*command, *OFFICE, "--json", "--out", tmp_path / "out.json")
    assert outcome.exit_code == 0 and (tmp_path / "out.json").read_text() == outcome.stdout


@pytest.mark.parametrize(
    ("name", "words"), [("absent/a.csv", "cannot be written"), ("a.txt", ".xlsx"), ("model.json", "own file")]
)
def test_a_bad_destination_is_reported_before_the_work_and_loses_nothing(tmp_path, name, words):
    mcmc_qn.save(MODEL, tmp_path / "model.json")
    outcome = run("estimate", tmp_path / "model.json", "--rel-error", 1e-7, "--out", tmp_path / name)
    assert outcome.exit_code == 2 and words in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
    assert mcmc_qn.load(tmp_path / "model.json") == MODEL
