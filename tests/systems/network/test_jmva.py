"""JMVA files. Those here are written for the tests, in the layouts that real files have."""

import math

import numpy as np
import pytest

import mcmc_qn
from mcmc_qn import ClosedNetwork, InputError, ModelError, RefusedError
from mcmc_qn.commands.documents import from_document
from mcmc_qn.systems.network.formats import jmva


def station(tag, name, times, visits=(1, 1), servers=""):
    inner = "servicetimes" if tag == "ldstation" else "servicetime"

    def by_class(tag, values):
        # In the opposite order to the classes, since only the names say which is which.
        return "".join(
            f'<{tag} customerclass="{key}">{value}</{tag}>'
            for key, value in zip("ba", values[::-1], strict=True)
        )

    lists = (
        f"<servicetimes>{by_class(inner, times)}</servicetimes><visits>{by_class('visit', visits)}</visits>"
    )
    return f'<{tag} name="{name}" {servers}>{lists}</{tag}>'


TEXT = f"""<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<model><description><![CDATA[Two classes & <three> stations]]></description><parameters>
<classes number="2"><closedclass name="a" population="3.0"/><closedclass name="b" population="1"/></classes>
<stations number="3">
{station("delaystation", "users", (5.0, 0.0))}
{station("listation", "cpu", (0.25, "1.0E-1"), (4, 5), 'servers="2"')}
{station("ldstation", "disk", ("1.0;0.5;0.25;0.25", "3.0;1.5;0.75;0.75"), (2, 1))}
</stations></parameters><!-- what-if -->
<solutions ok="true"><stationresults station="cpu"><measure meanValue="99"/></stationresults></solutions>
</model>"""
MODEL = ClosedNetwork(
    [3, 1],
    0,
    [[5, 0], [1, 0.5], [2, 3]],
    servers=[math.inf, 2, 1],
    rates=[None, None, [1, 2, 4, 4]],
    names=["a", "b"],
    station_names=["users", "cpu", "disk"],
)


def with_what_if(attributes):
    return TEXT.replace("<!-- what-if -->", f"<whatIf {attributes}/>")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_its_model(tmp_path, caplog, encoding):
    path = tmp_path / "model.jmva"
    path.write_text("\n" + TEXT, encoding=encoding)
    assert mcmc_qn.load(path) == MODEL
    assert not caplog.text


MIXED = TEXT.replace('<closedclass name="b" population="1"/>', '<openclass name="b" rate="0.1"/>')


def test_an_open_class_makes_a_network_with_its_visits():
    model = from_document(jmva.read(MIXED).document)
    assert (model.kind, model.arrival_rate, model.users) == ("network", (None, 0.1), (3, None))
    assert model.visit_counts.tolist() == [[1, 1], [4, 5], [2, 1]] and np.array_equal(
        model.closed.demand, MODEL.demand
    )


@pytest.mark.parametrize(
    ("attributes", "field", "last"),
    [
        ('type="Arrival Rates" className="b" values="0.1;0.25"', "arrival_rate", [None, 0.25]),
        ('type="Arrival Rates" values="1;2"', "arrival_rate", [None, 0.2]),
        ('type="Customer Numbers" values="1;2"', "users", [6, None]),
        (
            'type="Service Demands" stationName="cpu" className="b" values="1;2"',
            "demand",
            [[5, 0], [1, 2], [2, 3]],
        ),
        ('type="Number of Servers" stationName="cpu" values="1;4"', "servers", [math.inf, 4, 1]),
    ],
)
def test_each_type_of_what_if_in_a_mixed_file(attributes, field, last):
    points = jmva.read(MIXED.replace("<!-- what-if -->", f"<whatIf {attributes}/>")).what_if.points
    model = from_document(points[-1].document)
    assert np.array(getattr(model.closed if field == "demand" else model, field)).tolist() == last


def test_the_servers_of_a_load_dependent_station_count(tmp_path):
    lists = station("delaystation", "desk", (2, 0)) + station(
        "ldstation", "pool", (1, 1), servers='servers="3"'
    )
    text = TEXT[: TEXT.index("<stations")].replace('"3.0"', '"6"').replace('population="1"', 'population="0"')
    text += f"<stations>{lists}</stations></parameters>"
    text += '<whatIf stationName="pool" type="Number of Servers" values="1;2;3"/></model>'
    (path := tmp_path / "pool.jmva").write_text(text)
    assert mcmc_qn.solve(mcmc_qn.load(path))["throughput"].value[0] == pytest.approx(1.936269, abs=1e-6)
    rows = mcmc_qn.sweep(path, out=tmp_path / "out", workers=1).query(
        "measure == 'throughput' and label == 'a'"
    )
    assert rows["value"].tolist() == pytest.approx([0.987915, 1.688867, 1.936269], abs=1e-6)
    changing = jmva.read(TEXT.replace('name="disk" ', 'name="disk" servers="2"'))
    assert (
        changing.document["stations"][2]["rates"] == [1, 4, 8, 8]
        and "Each of the 2 servers" in changing.notes[0]
    )


def test_a_what_if_leaves_a_class_with_no_visits_alone():
    text = with_what_if('type="Service Demands" stationName="cpu" className="b" values="7"').replace(
        ">5</visit>", ">0</visit>"
    )
    assert from_document(jmva.read(text).what_if.points[0].document).demand[1].tolist() == [1, 0]


@pytest.mark.parametrize(
    "section",
    ['<whatIf type="Arrival Rates" values="1"/>', '<whatIf type="Customer Numbers" values="1"/>' * 2],
)
def test_sweep_refuses_a_what_if_that_cannot_be_run(tmp_path, section):
    (path := tmp_path / "plan.jmva").write_text(TEXT.replace("<!-- what-if -->", section))
    with pytest.raises(RefusedError, match="what-if section cannot be used"):
        mcmc_qn.sweep(path, out=tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("listation", "prsstation"), "'cpu' is a priority station.*no product form"),
        (TEXT.replace("listation", "holstation"), "no product form"),
        (TEXT.replace("<model>", '<model jaba="true">'), "JABA"),
        (TEXT.replace("model>", "archive>"), "JSIM"),
        (TEXT.replace('"3.0"', '"$n"'), r"variable '\$n'"),
        ("& a model\n/DECLARE/ QUEUE cpu;\n/STATION/\n NAME = cpu;\n", "QNAP2"),
    ],
    ids=range(6),
)
def test_what_is_not_a_product_form_jmva_file_is_named(tmp_path, text, message):
    (path := tmp_path / "model.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        mcmc_qn.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.0;1.5;0.75", "3.0;1.5;1.5", "different factors at 3 jobs"),
        ("3.0;1.5;0.75", "3.0;0;0.75", "entry 2 of the service times of class 'b'"),
        ("1.0E-1", "1,5", "service time of class 'b' at station 'cpu' is '1,5'"),
        ('population="3.0"', 'population="2.5"', "population of class 'a' is 2.5"),
        ('<closedclass name="b"', '<closedclass name="c"', "unknown class 'b'"),
        ("listation", "priostation", "'cpu' among the stations is a 'priostation'"),
        ('servers="2"', 'servers="0"', "servers of station 'cpu' is 0"),
        ("</model>", "", "damaged at line"),
        ("model>", "sim>", "starts with the element 'sim'"),
    ],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(ModelError, match=message):
        jmva.read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    "declaration", ['[<!ENTITY n "3">]', '[<!ENTITY n SYSTEM "{uri}">]', 'SYSTEM "{uri}"']
)
def test_no_entity_is_expanded_and_no_file_is_read(tmp_path, declaration):
    (tmp_path / "n").write_text("3")
    doctype = f"<!DOCTYPE model {declaration.format(uri=(tmp_path / 'n').as_uri())}>"
    with pytest.raises(ModelError, match="DOCTYPE"):
        jmva.read(TEXT.replace("<model>", f"{doctype}<model>").replace(">5.0<", ">&n;<"))


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('population="1"', 'population="9"', "the last holds for any more"),
        ('population="1"', 'population="1" priority="2"', "priorities were ignored"),
        ('<visit customerclass="a">1<', '<visit customerclass="a">20<', "reference station 'users' 20 times"),
        ("3.0;1.5;", "3.0;1.501;", "proportional only to within"),
        (
            "</stations>",
            '</stations><ReferenceStation><Class name="a" refStation="cpu"/></ReferenceStation>',
            "4 times",
        ),
        ("<!-- what-if -->", '<whatIf type="Arrival Rates" values="1"/>', "what-if section cannot be used"),
    ],
)
def test_what_was_assumed_is_reported(old, new, note):
    (reported,) = jmva.read(TEXT.replace(old, new)).notes
    assert note in reported


@pytest.mark.parametrize(
    ("attributes", "field", "last"),
    [
        ('type="Customer Numbers" className="b" values="1.0;7.0"', "users", [3, 7]),
        ('type="Number of Customers" values="1.0;2.0"', "users", [6, 2]),
        ('type="Population Mix" className="b" values="0.5;0.7500000000000001"', "users", [1, 3]),
        (
            'type="Service Demands" stationName="cpu" className="a" values="1;9"',
            "demand",
            [[5, 0], [9, 0.5], [2, 3]],
        ),
        ('type="Service Demands" stationName="cpu" values="1;2;"', "demand", [[5, 0], [2, 1], [2, 3]]),
    ],
)
def test_each_type_of_what_if(attributes, field, last):
    document, notes, what_if = jmva.read(with_what_if(attributes))
    assert from_document(document) == MODEL
    assert "what-if section: 2 values" in notes[0]
    assert getattr(from_document(what_if.points[-1].document), field).tolist() == last


def test_sweep_takes_the_file_as_a_plan(tmp_path):
    path = tmp_path / "plan.jmva"
    path.write_text(with_what_if('type="Customer Numbers" className="a" values="1.0;3.0"'))
    rows = mcmc_qn.sweep(path, out=tmp_path / "out", workers=1)
    found = rows[(rows["classes.a.users"] == 3) & (rows["measure"] == "throughput")]["value"]
    np.testing.assert_allclose(found, mcmc_qn.solve(MODEL)["throughput"].value)


def test_a_damaged_file_gives_a_model_or_a_message():
    text = with_what_if('type="Population Mix" className="b" values="0.25;0.5"')
    random, refused = np.random.default_rng(1), 0
    for _ in range(1500):
        start = random.integers(len(text))
        patch = random.choice(["", "0", "-", ";", "e999", "x", "<", '"', " "])
        try:
            from_document(jmva.read(text[:start] + patch + text[start + random.integers(4) :]).document)
        except InputError:
            refused += 1
    assert 0 < refused < 1500
