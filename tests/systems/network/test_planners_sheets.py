"""Tables as a planner keeps them: with units, cores, further columns, and either way round."""

import math
import re
import zipfile

import openpyxl
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, ModelError
from tests.harness import CASES

NAMES = {"names": ["web", "batch"], "station_names": ["cpu", "disk"]}
DEMAND = [[0.08, 0.1], [0.02, 0.3]]
MODEL, WITH_CORES = (
    ClosedNetwork([30, 10], [5, 8], DEMAND, servers=each, **NAMES) for each in (1, [8, math.inf])
)
ROWS = [
    ["name", "users", "think_time", "cpu", "disk"],
    ["web", 30, 5, 0.08, 0.02],
    ["batch", 10, 8, 0.1, 0.3],
]


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def with_column(*cells):
    return text_of([*row, cell] for row, cell in zip(ROWS, cells, strict=True))


def headed(*titles, cells=("5,80,20", "8,100,300")):
    return f"name,users,{','.join(titles)}\nweb,30,{cells[0]}\nbatch,10,{cells[1]}\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "model.csv").write_text(text, encoding="utf-8")
        return mcmc_qn.load(tmp_path / "model.csv")

    return load


@pytest.mark.parametrize(
    ("name", "response_time", "warning"),
    [
        ("total-column", 0.232150, "'Total'"),
        ("id-column", 0.232150, "'ID'"),
        ("two-units", 0.158883, "in seconds"),
        ("units-row", 0.158883, "in seconds"),
        ("units-in-cells", 0.158883, "in seconds"),
        ("unit-suffix", 0.158883, "in seconds"),
        ("some-units", 2395, "'think_time' has no unit, and was taken as ms"),
        ("cores-in-header", 1.006633, None),
        ("cores-row", 1.006633, None),
        ("row-a-station", 1.460867, None),
    ],
)
def test_sheets_with_independent_values(caplog, name, response_time, warning):
    result = mcmc_qn.solve(mcmc_qn.load(CASES / "sheets" / f"{name}.csv"))
    assert result["response_time"].value[0] == pytest.approx(response_time, abs=1e-6)
    assert warning in caplog.text if warning else not caplog.text


IN_SECONDS = [
    ",,s,ms,ms\n" + headed("think_time", "cpu", "disk"),
    headed("think_time (s)", "cpu (ms/req)", "disk (ms per request)"),
    headed("think time (s)", "cpu [ms]", "disk (Milliseconds)"),
    headed("think_time_s", "cpu_ms", "disk in ms"),
    headed("Think time in seconds", "cpuMs", "disk / ms"),
    headed("think_time", "cpu", "disk", cells=("5 s,80ms,20 ms", "8s,0.1 s,300000 µs")),
    headed("think_time (s)", "cpu (ms)", "disk (ms)", cells=("5,80,20", "8,0.1 s,300")),
    headed("think_time", "cpu", "disk").replace("\nweb", "\nunit,,[s],(ms),ms\nweb"),
    "service,unit,web,batch\nusers,,30,10\nthink time,s,5,8\ncpu,ms,80,100\ndisk,ms,20,300\n",
    "service,web,batch\nusers,30,10\nthink time (s),5,8\ncpu (ms),80,100\ndisk (ms),20,300\n",
]


@pytest.mark.parametrize("text", IN_SECONDS, ids=range(len(IN_SECONDS)))
def test_mixed_units_become_seconds_and_the_user_is_told(load, caplog, text):
    model = load(text)
    assert model == MODEL and model.time_unit == "s"
    assert len(caplog.messages) == 1 and "in seconds" in caplog.text


def test_one_unit_is_kept_and_labels_the_result(load, caplog, tmp_path):
    model = load(headed("think_time (ms)", "cpu_ms", "disk (ms)"))
    assert model.demand.tolist() == [[80, 100], [20, 300]] and not caplog.text
    assert model.station_names == ("cpu_ms", "disk")
    mcmc_qn.save(model, tmp_path / "saved.toml")
    assert "Times are in ms" in repr(mcmc_qn.solve(mcmc_qn.load(tmp_path / "saved.toml")))


def test_a_rate_is_converted_the_other_way(load):
    model = load("name,arrival_rate (per min),cpu (ms)\na,120,100\nb,3/s,50\n")
    assert model.arrivals.tolist() == [2, 3] and model.closed.demand.tolist() == [[0.1, 0.05]]


def test_a_zero_needs_no_unit(load):
    model = load("name,users,think_time,cpu (s),disk (ms),tape\nweb,3,-,1,20,0\n")
    assert model.demand.ravel().tolist() == [1, 0.02, 0] and model.think_time == [0]


SAME = [
    "station,web,batch\nusers,30,10\nthink_time,5,8\ncpu,0.08,0.1\ndisk,0.02,0.3\n",
    "Capacity plan\n\n,web,batch\ncpu,0.08,0.1\ndisk,0.02,0.3\nUsers,30,10\nThink time,5,8\n",
    "Server;web;batch\nusers;30;10\nthink_time;5;8\ncpu;0,08;0,1\ndisk;0,02;0,3\n",
]
CORES = [
    "cores,,,8,delay\n" + text_of(ROWS),
    text_of(ROWS).replace("cpu,disk", "cpu (8 cores),disk (delay)"),
    text_of(ROWS).replace("cpu,disk", "cpu 8 vCPUs,disk [delay]"),
    text_of(ROWS) + "CPUs,-,-,8,delay\n",
    text_of(ROWS) + "Number of cores,0,0,8 cores,inf\n",
    "cores,station,web,batch\n,users,30,10\n,think_time,5,8\n8,cpu,0.08,0.1\ndelay,disk,0.02,0.3\n",
]


@pytest.mark.parametrize("text", SAME + CORES, ids=range(len(SAME + CORES)))
def test_other_layouts_read_without_a_word(load, caplog, text):
    assert load(text) == (MODEL if text in SAME else WITH_CORES)
    assert not caplog.text


IGNORED = [
    with_column("S.No", 1, 2),
    with_column("ID", 7, 7),
    *(
        text_of([*ROWS, [name, 40, "", 0.18, 0.32]])
        for name in ("", "Total users", "All classes", "Total (s)")
    ),
    text_of([ROWS[0], ["Total", 40, "", 0.18, 0.32], *ROWS[1:]]),
    with_column("Total demand", 0.1, 0.4),
    with_column("Total service time", 0.1, 0.4),
    with_column("sum", 5.1, 8.4),
    with_column("合計", 0.1, 0.4),
    with_column("No.", 1, 2),
    with_column("class id", 101, 205),
    with_column("index", 0, 1),
    with_column("# SLA", 2, 5),
    text_of(ROWS) + "Average,20,6.5,0.09,0.16\n",
    SAME[0] + "Total,0.1,0.4\n",
    "station,web,batch,Total\nusers,30,10,40\nthink_time,5,8,\ncpu,0.08,0.1,0.18\ndisk,0.02,0.3,0.32\n",
]


@pytest.mark.parametrize("text", IGNORED, ids=range(len(IGNORED)))
def test_what_is_surely_no_part_of_the_model_is_ignored_with_a_warning(load, caplog, text):
    assert load(text) == MODEL
    assert len(caplog.messages) == 1 and "ignored" in caplog.text


REFUSED = [
    (with_column("requests per hour", 2, 5), ["'requests per hour'", "not one of time"]),
    (SAME[0].replace("station,web,batch", "queue,1,2"), ["'queue'", "names", "demands"]),
    (SAME[0].replace("web,batch", "web (ms),batch (s)"), ["'web (ms)'", "different units"]),
    *(
        (with_column(title, 2, 5), [repr(title), "cell F1", "'#'", "'station'"])
        for title in [
            "SLA (s)",
            "Target response time",
            "visits",
            "Priority",
            "disk visits",
            "Total",
            "mix (%)",
            "cores",
        ]
    ),
    (SAME[0] + "priority,1,2\n", ["the row 'priority'", "cell A6"]),
    (SAME[0].replace("0.3", "x"), ["row 5, cell C5", "'x'"]),
    (headed("think_time (s)", "cpu (ms)", "disk"), ["'disk' has no unit", "s or in ms"]),
    (headed("think_time (s)", "web_us", "db_us"), ["'web_us'", "unit us", "name"]),
    (headed("think_time", "cpu", "disk", cells=("5,80 MB,1", "1,1,1")), ["cell D2", "'MB'", "no unit"]),
    (headed("think_time", "cpu (s)", "disk") + ",,s,ms,ms\n", ["cell D4", "keep one"]),
    (CORES[1] + "servers,,,4,\n", ["cell D4", "8", "keep one"]),
    (text_of(ROWS) + "replicas,,,3,2\n", ["'replicas'", "one queue", "a queue each"]),
]


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=range(len(REFUSED)))
def test_where_two_readings_are_possible_the_error_names_both(load, text, words):
    with pytest.raises(ModelError) as caught:
        load(text)
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize(
    "title", ["index", "id", "disk (SSD)", "db_us", "cpus", "priority station", "db 2 server", "#1 disk"]
)
def test_a_station_may_have_a_name_that_could_mean_something_else(load, caplog, title):
    model = load(with_column(title, 0.5, 0.25))
    assert model.station_names[2] == title and model.demand[2].tolist() == [0.5, 0.25]
    assert not caplog.text


@pytest.mark.parametrize(
    "title",
    [
        "priority queue",
        "visits service",
        "budget",
        "db (x4)",
        "total_db",
        "priority",
        "peak users",
        "db calls",
    ],
)
def test_a_doubtful_station_is_read_with_a_warning(load, caplog, title):
    assert load(with_column(title, 0.5, 0.25)).station_names[2] == title
    assert repr(title) in caplog.text


def test_a_total_of_arrival_rates_is_no_class(load):
    model = load("name,users,think_time,arrival_rate,cpu\ny,,,1,.1\nz,,,2,.1\nTotal,,,3,.2\n")
    assert mcmc_qn.solve(model)["response_time"].value == pytest.approx([1 / 7] * 2)


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def test_a_hidden_sheet_yields_to_a_visible_one_unless_it_is_named(tmp_path, caplog):
    book, path = book_of(Old=ROWS[:2], Now=ROWS), tmp_path / "plan.xlsx"
    book["Old"].sheet_state, book.active = "hidden", 1
    book.save(path)
    assert mcmc_qn.load(path) == MODEL and "['Old']" in caplog.text
    assert mcmc_qn.load(path, sheet="old").names == ("web",)
    with pytest.raises(ModelError, match="Did you mean 'Now'"):
        mcmc_qn.load(path, sheet="Noww")
    with pytest.raises(mcmc_qn.InputError, match="workbook"):
        mcmc_qn.load(CASES / "sheets" / "cores-row.csv", sheet="Now")


def test_hidden_rows_and_columns_are_read_and_mentioned(tmp_path, caplog):
    book = book_of(A=ROWS)
    book["A"].row_dimensions[3].hidden = book["A"].column_dimensions["E"].hidden = True
    book.save(tmp_path / "plan.xlsx")
    assert mcmc_qn.load(tmp_path / "plan.xlsx") == MODEL
    assert "rows are hidden, but were read like the others: [3]" in caplog.text and "['E']" in caplog.text


def test_a_unit_in_a_cells_format_counts(tmp_path):
    book = book_of(A=[ROWS[0], ["web", 30, 5, 80, 20], ["batch", 10, 8, 100, 300]])
    for row in book["A"]["C2:E3"]:
        for cell, style in zip(row, ['0.0 "s"', '0" ms"', r"0\ \m\s"], strict=True):
            cell.number_format = style
    book.save(tmp_path / "plan.xlsx")
    assert mcmc_qn.load(tmp_path / "plan.xlsx") == MODEL


def test_a_formula_that_was_never_calculated_does_not_pass_for_zero(tmp_path):
    path = CASES / "sheets" / "uncalculated.xlsx"
    with pytest.raises(ModelError, match=r"cell E2.*=3\*0\.1 with no saved value"):
        mcmc_qn.load(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "calculated.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"(<f>(.*?)</f><v>)0", calculated, old.read(name)))
    assert mcmc_qn.solve(mcmc_qn.load(tmp_path / "calculated.xlsx"))["response_time"].value[
        0
    ] == pytest.approx(7.652569)


def calculated(formula):
    return formula[1] + b"%r" % math.prod(map(float, formula[2].split(b"*")))


@pytest.mark.parametrize("title", ["line", "processor", "disk S"])
def test_whole_demands_under_an_innocent_name_stay_as_they_are(load, title):
    model = load(f"name,users,think_time (ms),cpu (ms),{title}\na,10,100,1,2\nb,5,100,1,4\n")
    assert model.station_names[1] == title and model.demand[1].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",,,Demand (ms),\n" + text_of(ROWS), "units above the header"),
        (headed("think_time", "cpu_usec", "disk_usec"), "taken as us"),
        ("name,arrival_rate,cpu\na,1.33,.01\nb,2.33,.03\nTotal,3.67,.04\n", "Row 4 is a total"),
        (text_of([*ROWS, ["total", 3, 1, 1, 1]]), "read as a class"),
        ("name,users,think_time (s),cpu (ms),db (s),total (ms)\na,10,1,10,.02,30\n", "total of the demands"),
    ],
)
def test_a_doubt_is_never_silent(load, caplog, text, words):
    load(text)
    assert words in caplog.text


@pytest.mark.parametrize("above", ["", "Plan,May\n"])
def test_a_turned_table_may_begin_with_numbers_or_dashes(load, above):
    model = load(above + "station,1,2\ncache,-,-\ncpu,1,2\nusers,3,4\nthink_time,5,6\n")
    assert (model.names, model.demand.tolist()) == (("1", "2"), [[0, 0], [1, 2]])


def test_a_format_that_is_no_time_is_mentioned(tmp_path, caplog):
    book = book_of(A=ROWS)
    book["A"]["E2"].number_format = "0%"
    book.save(tmp_path / "plan.xlsx")
    assert mcmc_qn.load(tmp_path / "plan.xlsx") == MODEL and "cell E2 is formatted with '%'" in caplog.text
