"""Plans, seeds, rows and the folder, with every point run in this process."""

import csv
import json
import math

import numpy as np
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, InputError
from mcmc_qn.commands import measures
from mcmc_qn.core import result
from mcmc_qn.plots import sweep as sweep_plot
from mcmc_qn.sweeps import points
from mcmc_qn.sweeps.plan_files import read_plan
from tests.harness import CASES, case

OFFICE = case("cs-office")
USERS = "classes.editing.users"


@pytest.fixture
def sweep(tmp_path):
    def sweep(grid, out="out", **keys):
        plan = {"command": "solve", "model": OFFICE, "seed": 1, "grid": grid} | keys
        given = {key: value for key, value in plan.items() if value is not None}
        return mcmc_qn.sweep(given, tmp_path / out, workers=1)

    return sweep


@pytest.fixture
def evaluated(monkeypatch):
    """The settings of each point that is really run."""
    seen, outcome = [], points._outcome
    monkeypatch.setattr(points, "_outcome", lambda point: seen.append(point.settings) or outcome(point))
    return seen


def untimed(frame):
    return frame.drop(columns="seconds").reset_index(drop=True)


def test_rows_are_tidy_and_hold_what_the_command_gives(sweep, tmp_path):
    frame = sweep({USERS: np.array([10, 20]), "classes.2.think_time": [15, 30.5]})
    assert list(frame) == [
        *(USERS, "classes.2.think_time", "replication", "measure", "label", "value", "low", "high"),
        *("kind", "status", "reason", "seconds"),
    ]
    direct = mcmc_qn.solve(ClientServer([20, 25, 5], [10, 30.5, 60], OFFICE.service_time, names=OFFICE.names))
    last = frame[(frame[USERS] == 20) & (frame["classes.2.think_time"] == 30.5)].set_index(
        ["measure", "label"]
    )
    assert last.loc[("log_g", ""), "value"] == direct["log_g"].value
    assert last.loc[("throughput", "search"), "value"] == direct["throughput"].value[1]
    assert len(last) == sum(np.size(measure.value) for measure in direct.values())
    # Python's own parser, since that of older pandas may miss the last digit.
    exactly = dict.fromkeys(frame.select_dtypes(float), lambda text: float(text or "nan"))
    stored = pd.read_csv(tmp_path / "out" / "results.csv", converters=exactly)
    stored[["label", "reason"]] = stored[["label", "reason"]].astype(object).fillna("")
    pd.testing.assert_frame_equal(stored, frame, check_dtype=False, check_exact=True)


def built(model, key, value):
    (point,) = read_plan({"command": "solve", "model": model, "grid": {key: [value]}}).points()
    return point.model()


def test_paths_reach_any_value_of_any_model():
    network = CASES / "net-multiserver.toml"
    assert built(network, "stations.s2.demand.c2", 7).demand[1].tolist() == [0.15, 7]
    assert built(network, "Stations.*.Servers", 3).servers.tolist() == [3, 3, 3]
    assert built(network, "stations.s2.rates", [1, 2]).rates[1].tolist() == [1, 2]
    assert built(CASES / "lips-h2.toml", "service.scv", 2).service.scv == pytest.approx(2)
    assert built(CASES / "lips-h2.toml", "limit", math.inf).limit == math.inf
    assert built(CASES / "rwq-6.toml", "io_rates.2", 4).io_rates.tolist() == [1, 4]
    dotted = ClientServer([1, 2], 1, 1, names=["2", "v1.2"])
    assert built(dotted, "classes.v1.2.users", 9).users.tolist() == [1, 9]
    assert built(dotted, "classes.2.users", 9).users.tolist() == [9, 2]  # a name outranks a position


BAD_PLANS = [
    ({"grid": {"classes.editng.users": [1]}}, f"'classes.editng.users'.*Did you mean '{USERS}'"),
    ({"grid": {"classes.editing.user": [1]}}, f"Did you mean '{USERS}'"),
    ({"grid": {"classes.4.users": [1]}}, "neither an option nor a path"),
    ({"grid": {"metod": ["exact"]}}, "Did you mean 'method'"),
    ({"grid": {USERS: [1, "ten"]}}, "'ten'"),
    ({"grid": {USERS: [10, 10.0]}}, "value 10 2 times"),
    ({"grid": {USERS: []}}, "empty"),
    ({"grid": {USERS: 10}}, "must be a list"),
    ({"grid": {USERS: [math.nan]}}, "nan"),
    ({"grid": {USERS: [1], "classes.*.users": [2]}}, "same value"),
    ({"grid": {USERS: range(2000), "classes.search.users": range(2000)}}, "4,000,000 points"),
    ({"grid": {"seed": [1, 2]}}, "top of the plan"),
    ({"grid": {"level": [1]}, "options": {"level": 2}}, "twice"),
    ({"grid": {"model": ["a.toml"]}}, "exactly one of"),
    ({"command": "estimat"}, "Did you mean 'estimate'"),
    ({"command": "estimate", "grid": {"method": ["cftp", "piar"]}}, "Did you mean 'pair'"),
    ({"command": "estimate", "grid": {"rel_error": [0.1, -1]}}, "rel_error is -1"),
    ({"command": "estimate", "options": {"rel_eror": 0.1}}, "Did you mean 'rel_error'"),
    ({"command": "coalescence", "grid": {"chain": ["sit"]}}, "Did you mean 'site'"),
    ({"command": "coalescence", "model": CASES / "net-8x4.toml"}, "serves client-server"),
    ({"options": {"tolerance": 0.1}}, "does not apply"),
    ({"model": "nowhere.toml"}, "nowhere.toml: There is no such file"),
    ({"replications": 0}, "replications is 0"),
    ({"sead": 1}, "Did you mean 'seed'"),
    ({"format": 2}, "newer mcmc_qn"),
]


@pytest.mark.parametrize(("keys", "message"), BAD_PLANS, ids=range(len(BAD_PLANS)))
def test_a_bad_plan_is_refused_before_any_work(sweep, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"grid": {}} | keys)
    assert not (tmp_path / "out").exists()


def test_a_plan_file_finds_its_models_beside_itself(tmp_path):
    (tmp_path / "plans").mkdir()
    mcmc_qn.save(OFFICE, tmp_path / "plans" / "a.json")
    (tmp_path / "plans" / "b.csv").write_text("name;users;think_time;service_time\nediting;1;2;0,5\n")
    text = f'Command = "solve"\n[grid]\nmodel = ["a.json", "b.csv"]\n{USERS} = [1]\n'
    (tmp_path / "plans" / "plan.toml").write_text(text, encoding="utf-16")
    frame = mcmc_qn.sweep(tmp_path / "plans" / "plan.toml", tmp_path / "out", workers=1)
    assert frame.query("model == 'b.csv' and measure == 'throughput'")["value"].item() == pytest.approx(0.4)
    assert frame["model"].unique().tolist() == ["a.json", "b.csv"]


def test_a_jmva_file_is_a_plan(tmp_path):
    (tmp_path / "a.jmva").write_text(
        '<model><parameters><classes><closedclass name="a" population="1"/></classes><stations>'
        + "".join(
            f'<listation name="{name}"><servicetimes><servicetime customerclass="a">1</servicetime>'
            '</servicetimes><visits><visit customerclass="a">1</visit></visits></listation>'
            for name in "xy"
        )
        + '</stations></parameters><whatIf className="a" type="Customer Numbers" values="1.0;3.0"/></model>'
    )
    rows = mcmc_qn.sweep(tmp_path / "a.jmva", tmp_path / "out", workers=1).query("measure == 'throughput'")
    assert rows["classes.a.users"].tolist() == [1, 3]
    assert rows["value"].tolist() == pytest.approx([1 / 2, 3 / 4])


def test_an_impossible_point_is_recorded_and_the_others_go_on(sweep, caplog):
    frame = sweep({"arrival_rate": [1.5, 0.5]}, model=CASES / "lips-h2.toml", options={"method": "approx"})
    (failed,) = frame[frame["arrival_rate"] == 1.5].itertuples()
    assert failed.status == "failed" and "1.5" in failed.reason and math.isnan(failed.value)
    rest = frame[frame["arrival_rate"] == 0.5]
    assert set(rest["status"]) == {"done"} and rest["value"].notna().all() and rest["low"].isna().all()
    assert "Failed at arrival_rate = 1.5" in caplog.text


def test_a_crash_is_tried_again_and_a_refusal_is_not(sweep, evaluated, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(result.Result, "to_dict", lambda _: 1 / 0)
        assert sweep({USERS: [1, -1]})["reason"][0].startswith("ZeroDivisionError")
    assert sweep({USERS: [1, -1]})["status"][0] == "done"
    assert [settings[USERS] for settings in evaluated] == [1, -1, 1]


def test_a_growing_grid_changes_no_row_and_repeats_no_work(sweep, evaluated):
    keys = {"command": "estimate", "options": {"rel_error": 0.2}}
    small = sweep({USERS: [20], "classes.search.users": [5]}, **keys)
    wide = {"classes.search.users": [3, 5], USERS: [10, 20.0]}
    grown = sweep(wide, replications=2, **keys)
    assert len(evaluated) == 8
    pd.testing.assert_frame_equal(untimed(grown), untimed(sweep(wide, "fresh", replications=2, **keys)))
    old = grown[(grown[USERS] == 20) & (grown["classes.search.users"] == 5) & (grown["replication"] == 1)]
    assert old["value"].tolist() == small["value"].tolist()
    assert grown.query("measure == 'log_g'")["value"].nunique() == 8
    assert (
        sweep({USERS: [20], "classes.search.users": [5]}, "other", seed=2, **keys)["value"][0]
        != small["value"][0]
    )


def test_a_drawn_seed_is_kept_for_the_next_run(sweep, tmp_path):
    seed = sweep({USERS: [1]}, seed=None).attrs["seed"]
    assert sweep({USERS: [1, 2]}, seed=None).attrs["seed"] == seed != sweep({}, "b", seed=None).attrs["seed"]
    record = json.loads((tmp_path / "out" / "sweep.json").read_text())
    assert (record["format"], record["version"], record["plan"]["seed"]) == (1, mcmc_qn.__version__, seed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"model": ClientServer([40, 25, 6], OFFICE.think_time, OFFICE.service_time, names=OFFICE.names)},
            "3.users was 5 and is now 6",
        ),
        ({"options": {"level": 3}}, "options.level was not given and is now 3"),
        ({"seed": 2}, "seed was 1"),
        ({"command": "check"}, "command was 'solve'"),
        ({"grid": {USERS: [1], "level": [1]}}, "grid keys"),
    ],
    ids=range(5),
)
def test_a_changed_plan_is_never_mixed_in(sweep, tmp_path, change, message):
    sweep({USERS: [1]})
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(InputError, match=message):
        sweep(**{"grid": {USERS: [1]}} | change)
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_a_model_that_changed_while_it_was_out_of_the_grid_is_noticed(sweep):
    one, two = ClientServer([1], 1, 1), ClientServer([2], 1, 1)
    sweep({"model": {"a": one}}, model=None)
    sweep({"model": {"b": two}}, model=None)
    with pytest.raises(InputError, match="model 'a'"):
        sweep({"model": {"a": two}}, model=None)


def test_only_the_damaged_lines_of_a_journal_run_again(sweep, tmp_path, evaluated):
    whole, path = sweep({USERS: [1, 2, 3]}), tmp_path / "out" / "points.jsonl"
    first, second, third = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(first.replace(b'"value": -', b'"value":  ') + second + third[:-1])
    pd.testing.assert_frame_equal(untimed(sweep({USERS: [1, 2, 3]})), untimed(whole))
    assert [settings[USERS] for settings in evaluated[3:]] == [1, 3]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("results.csv", "mine", "no sweep.json"),
        ("sweep.json", '{"format": 2}', "newer"),
        ("sweep.json", "{}", "damaged"),
    ],
)
def test_a_folder_that_is_not_understood_is_left_alone(sweep, tmp_path, name, content, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text(content)
    with pytest.raises(InputError, match=message):
        sweep({})
    assert (tmp_path / "out" / name).read_text() == content


def test_a_name_like_a_formula_stays_text(sweep, tmp_path):
    names = ["=1+1", "+a", "-a", "@a", 'a,"b"\nc', "検索"]
    frame = sweep({"model": {"=m": ClientServer([9] * 6, 1, 1e-3, names=names)}}, model=None)
    assert frame.query("measure == 'throughput'")["label"].tolist() == names
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    labels = [row["label"] for row in rows if row["measure"] == "throughput"]
    assert labels == ["'=1+1", "'+a", "'-a", "'@a", *names[4:]] and rows[0]["model"] == "'=m"
    assert float(rows[0]["value"]) == frame["value"][0] < 0  # a negative number is no formula


def test_a_check_gives_both_sides_and_fails_where_they_disagree(sweep, monkeypatch):
    keys = {"command": "check", "options": {"rel_error": 0.2}}
    rows = sweep({}, **keys).set_index("measure")
    assert rows.loc["log_g", "low"] < rows.loc["exact_log_g", "value"] < rows.loc["log_g", "high"]
    assert set(rows["status"]) == {"done"}
    monkeypatch.setattr(measures, "solve", lambda *_, **__: result.Result({"log_g": result.exact(0.0)}))
    (status, reason), *_ = sweep({}, "wrong", **keys)[["status", "reason"]].to_numpy()
    assert status == "failed" and "log_g" in reason


def test_chain_diagnostics_can_be_swept(sweep):
    small = ClientServer([2, 2], 1, [0.5, 0.2])
    for command, options in {"coalescence": {"runs": 20}, "mixing": {"chain": "site"}}.items():
        frame = sweep({"classes.c1.users": [1, 4]}, command, command=command, model=small, options=options)
        few, many = frame[frame["measure"] == f"{command}_time"]["value"]
        assert 0 < few < many


def test_a_point_out_of_time_is_unconverged(sweep):
    frame = sweep({"measure": ["log_g"]}, command="estimate", options={"rel_error": 1e-7, "max_time": 0.01})
    assert set(frame["status"]) == {"unconverged"} and set(frame["target_measure"]) == {"log_g"}


def test_the_figure_has_a_panel_for_each_label_and_a_line_for_each_value(sweep):
    frame = sweep({"classes.search.users": [5, 9], USERS: [30, 10, 20, -1]})
    frame["high"] += 0.1
    figure = sweep_plot.draw(frame, measure="throughput", against=USERS)
    assert [panel.get_title() for panel in figure.axes] == list(OFFICE.names)
    line = figure.axes[0].get_lines()[1]
    wanted = frame[(frame["classes.search.users"] == 9) & (frame["measure"] == "throughput")]
    wanted = wanted[wanted["label"] == "editing"].sort_values(USERS)
    assert (
        line.get_label() == "9" and line.get_xydata().tolist() == wanted[[USERS, "value"]].to_numpy().tolist()
    )
    assert figure.axes[0].collections[1].get_paths()[0].vertices[:, 1].max() == wanted["high"].max()
    with pytest.raises(InputError, match="Did you mean 'throughput'"):
        sweep_plot.draw(frame, measure="thruput")
