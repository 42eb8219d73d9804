"""Encodings, TOML and JSON, saving, and what constructors take."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mcmc_qn
from mcmc_qn import ClientServer, InputError, ModelError
from tests.harness import CASES, EXPECTED, case

TOML = 'model = "client-server"\n[[classes]]\nname = "a"\nusers = 4\nthink_time = 2.0\nservice_time = 0.5\n'
ONE_CLASS = ClientServer([4], [2.0], [0.5], names=["a"])


@pytest.fixture
def load(tmp_path):
    def load(content, name="model.toml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mcmc_qn.load(tmp_path / name, **options)

    return load


def written(names, suffix, tmp_path):
    model = ClientServer([4] * len(names), 2.0, 0.5, names=names)
    if suffix == "csv":
        return model, "name,users,think_time,service_time\n" + "".join(f"{name},4,2,0.5\n" for name in names)
    mcmc_qn.save(model, tmp_path / f"clean.{suffix}")
    return model, (tmp_path / f"clean.{suffix}").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", ["toml", "json", "csv"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_guess(load, tmp_path, caplog, suffix, mark, encoding):
    model, text = written(["édition", "検索", "بحث", "🙂"], suffix, tmp_path)
    assert load((mark + text.replace("\n", "\r")).encode(encoding), f"model.{suffix}") == model
    assert not caplog.messages


@pytest.mark.parametrize("suffix", ["toml", "json", "csv"])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["édition", "Büro", "señor"]),
        ("cp1252", ["søk"]),
        ("cp1250", ["księgowość", "sprzedaż"]),
        ("cp1251", ["правка", "поиск", "отчёты"]),
        ("cp1253", ["αναζήτηση", "αναφορές"]),
        ("cp932", ["編集", "検索", "帳票"]),
        ("cp932", ["表示", "ソフト"]),  # their second bytes include the backslash
        ("cp932", ["ﾚﾎﾟｰﾄ", "ｹﾝｻｸ"]),
        ("cp949", ["편집", "검색", "보고서"]),
    ],
)
def test_a_code_page_is_detected_and_named(load, tmp_path, caplog, suffix, encoding, names):
    model, text = written(names, suffix, tmp_path)
    assert load(text.encode(encoding), f"model.{suffix}") == model
    assert f"read as {encoding}" in caplog.text


def test_a_given_encoding_is_obeyed(load, tmp_path, caplog):
    model, text = written(["编辑", "搜索"], "toml", tmp_path)
    assert load(text.encode("gbk"), encoding="gbk") == model
    assert not caplog.messages
    with pytest.raises(InputError, match="'klingon' is not known"):
        load(text, encoding="klingon")


def test_a_stray_byte_does_not_garble_a_utf8_file(load, tmp_path):
    _, text = written(["édition", "Büro"], "csv", tmp_path)
    with pytest.raises(ModelError, match=r"Line 4 holds the bytes b'\\xe9'"):
        load(text.encode() + b"caf\xe9,1,1,1\n", "model.csv")


@pytest.mark.parametrize(
    "text",
    [
        TOML.replace("think_time", "Think-Time").replace("service_time", '"service time"'),
        TOML.replace("model", "MODEL").replace("client-server", "Client Server"),
        TOML.replace("= 4", "= 4.0"),
        TOML.replace("= 4", '= "4"'),
        TOML.replace("= 4", "=\u00a0\uff14"),
        TOML.replace("[[classes]]", "[classes]"),
    ],
)
@pytest.mark.parametrize("name", ["model.toml", "model.txt"])
def test_plain_meanings_are_accepted(load, text, name):
    assert load(text, name) == ONE_CLASS


def test_a_name_is_never_rewritten(load):
    for name in ("007", "\uff14", "1.50"):
        assert load(TOML.replace('"a"', f'"{name}" # \uff14').replace("= 4", "= \uff14")).names == (name,)


REFUSED = [
    ("toml", TOML.replace("think_time", "thnk_time"), ["'thnk_time'", "class 1", "mean 'think_time'"]),
    ("toml", TOML.replace("client-server", "client-sever"), ["Did you mean 'client-server'"]),
    ("toml", TOML.replace("model", "modle"), ["'model' is missing", "'modle'"]),
    ("toml", TOML.replace("0.5", "0,5"), ["Line 6", "service_time = 0,5", "decimal point"]),
    ("toml", TOML.replace('"a"', "a"), ["Line 3", "quotation marks"]),
    ("toml", TOML.replace("= 4", '= "1,200"'), ["users of class 'a' is '1,200'"]),
    ("toml", TOML.replace("= 4", "= true"), ["users of class 'a' is True"]),
    ("toml", TOML.replace("2.0", "nan"), ["think_time", "nan", "finite"]),
    ("toml", TOML + "users = 5\n", ["Line 7", "twice"]),
    ("toml", TOML + "Users = 5\n", ["'users' is given twice"]),
    ("toml", "format = 2\nsomething = 1\n", ["format is 2", "Upgrade"]),
    ("toml", 'command = "solve"\nmodel = "a.toml"\n', ["plan"]),
    ("toml", " \n", ["empty"]),
    ("json", '{"model": "lips", "model": "rwq"}', ["'model' is given twice", "rwq"]),
    ("json", '{"model": "lips",\n}', ["Line", "not valid JSON"]),
    ("json", "[1, 2]", ["[1, 2]", "'model'"]),
    ("xlsx", b"PK\x03\x04 and no more", ["damaged"]),
    ("xls", b"\xd0\xcf\x11\xe0\xa1\xb1", ["Save it as"]),
    ("png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", []),
]


@pytest.mark.parametrize(("suffix", "content", "words"), REFUSED, ids=range(len(REFUSED)))
def test_an_error_names_the_file_the_key_and_the_remedy(load, suffix, content, words):
    with pytest.raises(ModelError) as caught:
        load(content, f"model.{suffix}")
    assert [word for word in [f"model.{suffix}", *words] if word not in str(caught.value)] == []


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "office.toml").write_text(TOML)
    with pytest.raises(InputError, match=r"ofice\.toml: There is no such file\. Did you mean 'office\.toml'"):
        mcmc_qn.load(tmp_path / "ofice.toml")
    for path in (tmp_path, None, 3, "a\0b"):
        with pytest.raises(InputError):
            mcmc_qn.load(path)


def test_a_message_never_steers_the_terminal(load):
    with pytest.raises(ModelError) as caught:
        load(TOML.replace('"a"', r'"\u001b[2J"').replace("= 4", "= -4"), "\x1b[31m.toml")
    assert "\x1b" not in str(caught.value) and r"\x1b[2J" in str(caught.value)


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("name", [name for name in EXPECTED if (CASES / f"{name}.toml").exists()])
@pytest.mark.slow
def test_every_case_survives_saving(tmp_path, name, suffix):
    mcmc_qn.save(case(name), tmp_path / f"model.{suffix}")
    assert mcmc_qn.load(tmp_path / f"model.{suffix}") == case(name)
    assert "format" in (tmp_path / f"model.{suffix}").read_text()[:12]


def test_a_failed_save_leaves_nothing(tmp_path):
    for path in (tmp_path / "model.csv", tmp_path / "missing" / "model.toml"):
        with pytest.raises(InputError, match=path.name):
            mcmc_qn.save(ONE_CLASS, path)
    assert not list(tmp_path.iterdir())


def test_a_result_reads_back_and_a_newer_or_damaged_one_is_refused(tmp_path):
    result, path = mcmc_qn.solve(ONE_CLASS), tmp_path / "result.json"
    path.write_text(result.to_json(), encoding="utf-16")  # as PowerShell's > writes it
    assert mcmc_qn.load_result(path) == result
    wrong_shape = {"throughput": result["throughput"].to_dict() | {"low": [1, 2]}}
    for change, words in [
        ({"format": 2, "measures": 0}, "newer mcmc_qn"),
        ({"measures": {"log_g": {"value": 1}}}, "'log_g'"),
        ({"measures": wrong_shape}, "'throughput'"),
        ({"seed": "x"}, "seed"),
    ]:
        path.write_text(json.dumps(result.to_dict() | change))
        with pytest.raises(InputError, match=f"result.json: .*{words}"):
            mcmc_qn.load_result(path)


@pytest.mark.parametrize("dtype", [*"bBhHiIlLefdg", object])
def test_constructors_take_any_numeric_array(dtype):
    columns = np.array([[100, 120], [2, 4], [1, 3]], dtype=dtype)
    assert ClientServer(*columns) == ClientServer([100, 120], [2.0, 4.0], [1.0, 3.0])


def test_constructors_take_pandas_columns_by_position():
    frame = pd.DataFrame({"name": ["a", "b"], "users": [4, 5], "time": [0.5, 2.0]}, index=[7, 0])
    for table in (frame, frame.convert_dtypes(), frame.astype("category")):
        built = ClientServer(table.users, table.time, table.time, names=table.name)
        assert built == ClientServer([4, 5], [0.5, 2], [0.5, 2], names=["a", "b"])


@pytest.mark.parametrize(
    "times",
    [
        pd.Series([1, None], dtype="Int64"),
        pd.to_timedelta([1, 2], unit="s"),
        np.array([1, 2], dtype="timedelta64[ns]"),
        np.array([1 + 1j, 2]),
        np.array([True, True]),
        np.ma.array([1, 2], mask=[0, 1]),
        np.ones((2, 2)),
        [1, 10**5000],
    ],
    ids=range(8),
)
def test_constructors_refuse_what_is_no_number(times):
    with pytest.raises(ModelError, match="think_time of class"):
        ClientServer([1, 1], times, 1.0)


def test_reading_toml_loads_no_heavy_library():
    heavy = {"chardet", "defusedxml", "numba", "openpyxl", "pandas", "scipy", "matplotlib"}
    code = "import sys, mcmc_qn; mcmc_qn.example('office'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "tomllib" in loaded.split() and not heavy & set(loaded.split())


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")  # noqa: PTH112
def test_a_pipe_can_be_read():
    reader, writer = os.pipe()
    os.write(writer, TOML.encode())
    os.close(writer)
    assert mcmc_qn.load(f"/dev/fd/{reader}") == ONE_CLASS
    os.close(reader)


def test_any_character_in_a_name_survives_toml(tmp_path):
    names = [f"a{chr(code)}'\"\\" for code in [*range(0xA1), 0x2028, 0xFEFF, 0x1F600]] + ["\nx\r\n", 'x\n"""']
    model = ClientServer([1] * len(names), 1e-100, 1e-7, names=names)
    mcmc_qn.save(model, tmp_path / "model.toml")
    assert mcmc_qn.load(tmp_path / "model.toml") == model
