"""The same points, saved in many ways, read the same."""

import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, SERIAL, STATUS, T90_C, TIME, U_MK
from daq.files.table import Table
from daq.outputs.tables.spreadsheet import safe_cell

WANTED = [T90_C, R_OHM]
POINTS = [(-38.8344, 21.507), (0.01, 25.47864)]
CLEAN = "t90_c,r_ohm\n-38.8344,21.507\n0.01,25.47864\n"
TYPESET = "T90 / °C;R (Ω)\n-38,8344;21,507\n0,01;25,47864\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        TYPESET,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.rstrip(),
        CLEAN + "\0" * 5000,
        CLEAN + "\x1a",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", " "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("-", "−").replace(",2", ",\xa02"),
        CLEAN.upper(),
        CLEAN + ",\n,,\n  \n",
        CLEAN + "Mean,23.49\n",
        CLEAN + "Measured on 3 March\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "```csv\n" + CLEAN + "```\n",
        "# " + CLEAN,
        "# " + CLEAN.replace(",", " "),
        '# t90_c, r_ohm and more, "as ever\n' + CLEAN + "# the end\n",
        "Temperature and resistance\nSerial,1234\nResistance,25.5\n\n" + CLEAN,
        "Reference,Unit\n" + CLEAN,
        "r_ohm,note,t90_c\n21.507,,-38.8344\n25.47864,x,0.01\n",
        "t90_c,r_ohm,note\n-38.8344,21.507\n0.01,25.47864,x\n",
        't90_c,r_ohm,note\n-38.8344,21.507,"a\nb, ""c"""\n0.01,25.47864,x\n',
        't90_c,r_ohm,note\n-38.8344,21.507,"\n0.01,25.47864,"\n',
        't90_c,r_ohm,note\n-38.8344,21.507,"open\n0.01,25.47864,x\n',
        '"t90_c","r_ohm"\n"-38,8344","21,507"\n"0,01","25,47864"\n',
        '"T90\n(°C)","R\n(Ω)"\n-38.8344,21.507\n0.01,25.47864\n',
        "t90_c,r_ohm\n-38.8344,21.507\nt90_c,r_ohm\n0.01,25.47864\n",
        "Run\nt90_c,r_ohm\n-38.8344,21.507\n\ufeffRun\nR / kΩ,T / K\n0.02547864,273.16\n",
        "T,R\nK,kΩ\n234.3156,0.021507\nT,R\nK,kΩ\n273.16,0.02547864\n",
        "T,R\n[°C],[Ohm]\n-38.8344,21.507\n0.01,25.47864\n",
        "t90_c,r_ohm\n-,-\n-38.8344,21.507\n0.01,25.47864\n",
        "T,R\n-38.8344 °C,21.507 Ω\n273.16 K,25.478 64 ohm\n",
        "| T90 / °C | R / Ω |\n|---|---|\n| -38.8344 | 21.507 |\n| 0.01 | 25.47864 |\n",
        "T90 (°C)   R (ohm)\n--------   -------\n-38.8344   21.507\n  0.01     25.47864\n",
        "#,t90_c,r_ohm\n#1,-38.8344,21.507\n#2,0.01,25.47864\n",
        "how,t90_c,r_ohm\nMean,-38.8344,21.507\nMean,0.01,25.47864\n",
    ],
)
def test_layout(read, text):
    assert read(text, WANTED) == POINTS


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp1253",
        "cp437",
        "gbk",
        "cp932",
        "cp949",
        "mac_roman",
    ],
)
def test_encoding(read, encoding):
    assert read(TYPESET.encode(encoding, "replace"), WANTED) == POINTS


def test_a_code_page_is_guessed_aloud_or_named(read, caplog):
    saved = "serial,r_ohm\nПТС-10,10.1\n".encode("cp1251")
    assert read(saved, [SERIAL, R_OHM], "encoding=cp1251") == [("ПТС-10", 10.1)]
    assert not caplog.text
    read(saved, [SERIAL, R_OHM])
    assert "--read-as encoding=" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t90_c,r_ohm\n", "no rows of data"),
        ("t90_c,volts\n1,2\n", "no column r_ohm; line 1 has 't90_c', 'volts'"),
        ("t90_c,r_ohm\n0,01,25,47\n", "line 2: 4 cells under a header of 2"),
        ("t90_c,r_ohm,note\n0.01,25.4,\n0.01,25.4,\n0.01,25,47,\n", "line 4: 4 cells"),
        (CLEAN + "29.7646,\n", "line 4: the cell under 'r_ohm' is empty"),
        (CLEAN + "29.7646,9.9E37\n", "line 4: '9.9E37' under 'r_ohm' is an overload"),
        (CLEAN + "#REF!,28.5\n", "line 4: '#REF!' under 't90_c' is not a number"),
        (CLEAN + "29.7646;28.5\n", "line 4"),
        ("t90_c,R\n°C,mV\n1,2\n", "'R' cannot be in 'mV'"),
        ("t90_c,r_ohm\nK,Ω\n1,2\n", "'t90_c' cannot be in 'K'"),
    ],
)
def test_refusal(read, text, message):
    with pytest.raises(InputError, match=r"table\.csv") as refusal:
        read(text, WANTED)
    assert message in str(refusal.value)


def test_rows_that_are_left_out_are_named(read, caplog):
    assert read(CLEAN + "#29.7646,28.5\nTotal,46.98\n", WANTED) == POINTS
    assert "line 4: left out as a comment" in caplog.text
    assert "line 5: left out as a summary" in caplog.text


def test_a_log_keeps_its_faulty_rows_and_their_lines(tmp_path):
    path = tmp_path / "log.csv"
    cells = ["25.5", "", "9.9E37", "OVLD", "#N/A", "nan", "25,5012", "ERROR: timeout"]
    rows = [f"{second},{cell},OK" for second, cell in enumerate(cells)]
    path.write_text("\n".join(["Log", "time,r_ohm,status", *rows, "8,25.6,ok", "9,25"]))
    table = Table(path, [TIME, R_OHM.with_gaps(), STATUS.optional(), U_MK.optional()])
    assert ("status" in table, "u_mk" in table) == (True, False)
    assert [(row.line, row.values["time"], row.values["r_ohm"], row.fault) for row in table] == [
        (3, 0, 25.5, ""),
        (4, 1, None, "empty"),
        (5, 2, None, "overload"),
        (6, 3, None, "overload"),
        (7, 4, None, "unreadable"),
        (8, 5, None, "unreadable"),
        (9, 6, None, "unreadable"),
        (10, 7, None, "unreadable"),
        (11, 8, 25.6, ""),
        (12, 9, None, "unreadable"),
    ]


def test_a_log_that_was_copied_in_the_middle_of_a_number(read, caplog):
    log = "time,r_ohm\n0,25.471\n1,25.472\n2,25.473\n3,25.4"
    wanted = [TIME, R_OHM.with_gaps()]
    assert read(log, wanted)[-1] == (3, None)
    assert "line 5: the file ends in the middle of a number" in caplog.text
    assert read(log + "74", wanted)[-1] == (3, 25.474)
    assert read(log + "\n", wanted)[-1] == (3, 25.4)


def test_an_optional_cell_may_be_struck_out_but_not_garbled(read):
    assert read("r_ohm,u_mk\n1,-\n2,n/a\n", [R_OHM, U_MK.optional()]) == [(1, None), (2, None)]
    with pytest.raises(InputError, match="'<1' under 'u_mk'"):
        read("r_ohm,u_mk\n1,<1\n", [R_OHM, U_MK.optional()])


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-x", "@SUM(A1)", "'=x", "'-5", "＝1", "-2+3"])
def test_a_guarded_cell_is_read_back_as_it_was(read, text):
    assert safe_cell(text) == f"'{text}"
    assert read(f"serial,r_ohm\n{safe_cell(text)},1\n", [SERIAL, R_OHM]) == [(text, 1)]


@pytest.mark.parametrize("text", ["-38.8344", "+1e-3", "-.5", "", "sprt", "'t Hooft", "a=b"])
def test_numbers_and_plain_text_need_no_guard(text):
    assert safe_cell(text) == text


@pytest.mark.parametrize("text", ["\t=1", "\r=1", "  =1", "\n@x"])
def test_white_space_does_not_hide_a_formula(text):
    assert safe_cell(text).startswith("'")
