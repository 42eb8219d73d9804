"""CSV, TSV and xlsx files as people save them."""

import datetime
import math
import zipfile

import openpyxl
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, ClosedNetwork, ModelError

HEADER = "name,users,think_time,service_time\n"
CLEAN = HEADER + "editing,40,10,0.05\nsearch,1200,1500.25,0.3\n"
MODEL = ClientServer([40, 1200], [10, 1500.25], [0.05, 0.3], names=["editing", "search"])
ROWS = [HEADER.strip().split(","), ["editing", 40, 10, 0.05], ["search", 1200, 1500.25, 0.3]]
NETWORK = "name,users,think_time,cpu,disk,net\nweb,30,5,0.8,0.15,1\nbatch,12,0,1.6,0,2\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="model.csv"):
        (tmp_path / name).write_bytes(text.encode())
        return mcmc_qn.load(tmp_path / name)

    return load


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "model.xlsx")
        return tmp_path / "model.xlsx"

    return workbook


FULL_WIDTH = {code: code + 0xFEE0 for code in map(ord, "0123456789.")}
SAME = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": HEADER + 'editing,40,10,"0,05"\nsearch,1200,"1500,25","0,3"\n',
    "thousands with commas": HEADER + 'editing,40,10,0.05\nsearch,"1,200","1,500.25",0.3\n',
    "thousands with points": HEADER.replace(",", ";") + "editing;40;10;0,05\nsearch;1.200;1.500,25;0,3\n",
    "thousands with spaces": CLEAN.replace("1200", "1\u202f200").replace("1500", "1 500"),
    "stated delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Office, by users; 2024\n\n" + CLEAN,
    "title that is a key": "Users,,,\n" + CLEAN,
    "empty rows and columns": "\n,,\n" + CLEAN.replace("\n", ",,,\n,,,,,,\n\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "spellings": CLEAN.replace(HEADER, " Name ,USERS,Think-Time,serviceTime\n"),
    "units": CLEAN.replace(HEADER, "Class,users,Think time (s),Service time [sec]\n"),
    "column order": "service_time,users,name,think_time\n0.05,40,editing,10\n0.3,1200,search,1500.25\n",
    "names as row labels": CLEAN.removeprefix("name"),
    "whole floats": CLEAN.replace(",40,", ",40.0,").replace("1200", "1.2E+03"),
    "full-width digits": CLEAN.translate(FULL_WIDTH),
    "spaces": CLEAN.replace(",", " , "),
}


@pytest.mark.parametrize("variant", SAME)
def test_a_plain_variant_reads_as_the_clean_file_does_without_a_warning(load, caplog, variant):
    assert load(SAME[variant]) == MODEL
    assert not caplog.messages


@pytest.mark.parametrize("name", ["model.tsv", "model.txt", "MODEL.CSV", "model", "model.xlsx"])
def test_the_content_decides_the_delimiter(load, name):
    assert load(CLEAN.replace(",", ";"), name) == MODEL


WARNED = {
    "owner": CLEAN.replace("\n", ",7\n").replace("service_time,7", "service_time,owner"),
    "Row 4 is a total": CLEAN + "Total,1240,1510.25,0.35\n",
    "comments: [4]": CLEAN + "# measured in May\n",
    "before the header": "backup,1,2,3\n" + CLEAN,
    "first column": "," + HEADER + "0,editing,40,10,0.05\n1,search,1200,1500.25,0.3\n",
}


@pytest.mark.parametrize("warning", WARNED)
def test_nothing_is_left_out_without_a_word(load, caplog, warning):
    assert load(WARNED[warning]) == MODEL
    (message,) = caplog.messages
    assert warning in message and "model.csv" in message


def test_classes_may_be_called_total_and_servers(load):
    assert load(CLEAN + "total,3,1,1\nservers,2,1,1\n").names == ("editing", "search", "total", "servers")


def test_a_lone_point_is_decimal_between_commas_and_is_mentioned_between_tabs(load, caplog):
    text = HEADER + "a,2,1.125,3\n"
    assert load(text).think_time[0] == 1.125 and not caplog.messages
    assert load(text.replace(",", "\t")).think_time[0] == 1.125 and "cell C2" in caplog.text


REFUSED = [
    (HEADER + 'a,2,"1,200",3\n', ["cell C2", "'1,200'", "ambiguous", "1200 or 1.2"]),
    (HEADER.replace(",", ";") + "a;1,200;5;3\n", ["cell B2", "ambiguous"]),
    (HEADER.replace(",", ";") + "a;2;1.200;3\n", ["cell C2", "ambiguous"]),
    (HEADER.replace(",", "\t") + "a\t2\t1.200\t0,5\nb\t2\t1\t0.5\n", ["cell C2", "ambiguous"]),
    (HEADER + "a,2,1,0,05\n", ["cell E2", "'05'", "no header"]),
    (CLEAN + "\nc,2.5,1,1\n", ["row 5, cell B5", "2.5", "whole number"]),
    (CLEAN + "c,2,-1,1\n", ["cell C4", "think_time of class 'c' is -1", "above 0"]),
    (CLEAN + "c,2,1\n", ["cell D4", "service_time", "empty"]),
    (CLEAN + "c,2,10²,1\n", ["cell C4", "'10²'"]),
    (CLEAN + "c,2,1_0,1\n", ["cell C4", "'1_0'"]),
    (CLEAN + "c,2,1e999,1\n", ["cell C4", "finite"]),
    (CLEAN + "editing,2,1,1\n", ["cell A4", "also in row 2"]),
    (CLEAN + "servers,,,2\n", ["row 4", "one server"]),
    (CLEAN.replace("service_time", "servce_time"), ["cell D1", "Did you mean 'service_time'"]),
    (CLEAN.replace("service_time", "service time a job"), ["cell D1", "Did you mean 'service_time'"]),
    (CLEAN.replace("think_time", "thinktme"), ["cell C1", "Did you mean 'think_time'"]),
    (CLEAN.replace("think_time", "Users"), ["cell C1", "twice"]),
    (NETWORK.replace("users", "people"), ["'users' is missing"]),
    (NETWORK.replace("name", "id"), ["cell A1", "'name' is missing"]),
    (NETWORK.replace("net\n", "servers\n"), ["cell F1", "row named 'servers'"]),
    (NETWORK + "servers,,,0\n", ["cell D4", "servers of station 'cpu'", "1 or more"]),
    (NETWORK + "servers,,2,1,1\n", ["cell C4", "must be empty"]),
    (HEADER, ["no classes"]),
    ("a,1,2,3\n", ["no header", "name, users, think_time"]),
]


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=range(len(REFUSED)))
def test_an_error_names_the_file_the_cell_and_the_remedy(load, text, words):
    with pytest.raises(ModelError) as caught:
        load(text)
    assert [word for word in ["model.csv", *words] if word not in str(caught.value)] == []


def test_a_network_has_a_column_for_each_station_and_a_row_of_servers(load, caplog):
    names = {"names": ["web", "batch"], "station_names": ["cpu", "disk", "net"]}
    demand = [[0.8, 1.6], [0.15, 0], [1, 2]]
    assert load(NETWORK) == ClosedNetwork([30, 12], [5, 0], demand, **names)
    with_servers = ClosedNetwork([30, 12], [5, 0], demand, servers=[8, 1, math.inf], **names)
    assert load(NETWORK + "Servers,,,8,,delay\n") == with_servers
    assert not caplog.messages
    assert load(NETWORK.replace("1.6,0,", "1.6,,")) == load(NETWORK)
    assert "cell E3" in caplog.text


def test_a_workbook_reads_as_its_csv_does(workbook, caplog):
    rows = [["Office"], [], *([None, *row] for row in ROWS)]
    rows[3][2:] = ["40", 10.0, "0,05"]
    assert mcmc_qn.load(workbook(Empty=[], Classes=rows)) == MODEL
    assert not caplog.messages


def test_other_sheets_are_mentioned(workbook, caplog):
    assert mcmc_qn.load(workbook(Cover=[["Users"]], Now=ROWS, Old=ROWS[:2])) == MODEL
    assert "['Cover', 'Old']" in caplog.text


@pytest.mark.parametrize(
    ("cell", "words"), [("=1/2", "no saved value"), (datetime.date(2024, 5, 1), "2024"), (True, "True")]
)
def test_a_demand_that_is_no_number_does_not_pass_for_one(workbook, cell, words):
    path = workbook(Net=[["name", "users", "think_time", "cpu"], ["a", 1, 1, cell]])
    with pytest.raises(ModelError, match=f"sheet 'Net': row 2, cell D2.*{words}"):
        mcmc_qn.load(path)


def test_a_wrong_stated_size_drops_no_row(workbook, tmp_path):
    with zipfile.ZipFile(workbook(A=ROWS)) as old, zipfile.ZipFile(tmp_path / "cut.xlsx", "w") as new:
        assert b'"A1:D3"' in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"A1:D3"', b'"A1:D2"'))
    assert mcmc_qn.load(tmp_path / "cut.xlsx") == MODEL


@pytest.mark.parametrize(
    ("text", "users", "rates", "demand"),
    [
        (
            "name,users,think_time,arrival_rate,cpu\nweb,5,2,,0.1\napi,,,3,0.2\nservers,,,,2",
            [5, 0],
            [0, 3],
            [[0.1, 0.2]],
        ),
        (
            "name,users,think time (s),Arrival Rate (req/s),cpu\nweb,5,2,0,0.1\napi,0,0,3,0.2",
            [5, 0],
            [0, 3],
            [[0.1, 0.2]],
        ),
        (
            "name,arrival_rate,cpu,disk\na,1,0.1,0.2\nb,2,0.1,\ntotal,3,,",
            [0, 0],
            [1, 2],
            [[0.1, 0.1], [0.2, 0]],
        ),
        ("name,users,think_time,arrival_rate,cpu\nweb,5,2,,0.1\ntotal,,,3,0.2", [5, 0], [0, 3], [[0.1, 0.2]]),
        ("name,arrival_rate,service_time\ncalls,2.5,4\nservers,,12", [0], [2.5], [[4]]),
    ],
)
def test_a_column_of_arrival_rates_makes_open_classes(tmp_path, text, users, rates, demand):
    (path := tmp_path / "sheet.csv").write_text(text)
    model = mcmc_qn.load(path)
    assert (model.closed.users.tolist(), model.arrivals.tolist(), model.closed.demand.tolist()) == (
        users,
        rates,
        demand,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,users,think_time,arrival_rate,cpu\nweb,5,2,1,0.1", "row 2: .* both users and an arrival_rate"),
        ("name,users,think_time,arrival_rate,cpu\nweb,,2,1,0.1", "no think_time"),
        ("name,users,think_time,arrival rate per week,cpu\nweb,5,2,1,0.1", "Did you mean 'arrival_rate'"),
        ("name,users,think_time,arival_rate,cpu\nweb,5,2,1,0.1", "Did you mean 'arrival_rate'"),
    ],
)
def test_a_doubtful_arrival_rate_is_refused(tmp_path, text, message):
    (path := tmp_path / "sheet.csv").write_text(text)
    with pytest.raises(mcmc_qn.ModelError, match=message):
        mcmc_qn.load(path)
