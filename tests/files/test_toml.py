import pytest

from daq.errors import InputError
from daq.settings.toml import Name, Section, read_toml, validate

CLEAN = '# 25 Ω\nserial = "Müller “7” – a"\n\n[range]\nb = -5.775e-7\n'
TABLE = {"serial": "Müller “7” – a", "range": {"b": -5.775e-7}}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding, "replace"))
        return read_toml(tmp_path / "a.toml")

    return load


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_as_notepad_saves_it(load, caplog, encoding, end):
    assert load(CLEAN.replace("\n", end), encoding) == TABLE
    assert ("read as cp1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(" = ", "\xa0=\u202f"),
        CLEAN.replace("-5.775e-7", "−5.775e–7"),
        CLEAN.replace("[range]", "\u200b[range]"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_as_pasted_from_a_document(load, text):
    assert load(text) == TABLE


def test_curly_quotes(load):
    text = 'a = “x – y”  # it’s\nb = [‘p’, „q“]\nc = "z”\n'
    assert load(text) == {"a": "x – y", "b": ["p", "q"], "c": "z"}


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("r0_ohm = 100,5", "decimal point"),
        ("w = { Sn = 1,89, Zn = 2,56 }", "decimal point"),
        ("r0_ohm = 100.5 Ω", "number alone"),
        ("r0_ohm = 25.478 64", "without spaces"),
        ("a = 3.9083 × 10^-3", "3.9083e-3"),
        ("depth_m = .18", "digit on each side"),
        ("model = cvd", "double quotes"),
        ("subrange = TPW-Zn", "double quotes"),
        ("address = tcp://bridge:3490", "double quotes"),
        ("host = 127.0.0.1", "double quotes"),
        ("serial = 0123", "leading zero"),
        ('model = "cvd', "not closed"),
        ('model: "cvd"', "write ="),
        ("model =", "missing"),
        ("current ma = 1", "no spaces"),
        ("tls = True", "lower case"),
        ("due = 31.03.2025", "2025-03-31"),
        ("; a note", "begins with #"),
        ('data_dir = "C:\\Users\\lab"', "backslash"),
        ('data_dir = "data\\new"', "backslash"),
        ("first = 2", "twice"),
        ("[range", "not closed"),
    ],
)
def test_a_slip_is_named_with_its_line_and_fix(load, line, fix):
    with pytest.raises(InputError, match=rf"a\.toml, line 2: .*{fix}"):
        load(f"first = 1\n{line}\nlast = 3\n")


def test_an_open_list_is_blamed_not_the_line_after_it(load):
    with pytest.raises(InputError, match="above it is not closed"):
        load("valid_c = [0, 100\nr0_ohm = 100\n")


def test_a_secret_is_not_repeated(load):
    with pytest.raises(InputError) as refusal:
        load("password = hunter2\n")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000, "a = " + "9" * 5000, "#" * 2_000_000, "\0" * 99, "{\\rtf1 a = 1}"],
    ids=["deep", "long", "large", "zeros", "rtf"],
)
def test_what_is_no_settings_file(load, text):
    with pytest.raises(InputError, match=r"a\.toml"):
        load(text)


def test_a_pasted_no_break_space_is_a_space_in_a_serial_but_not_in_a_password(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        'certificate = "K\u202f17\u200b"\npassword = "a\xa0b"\n[[item]]\nserial = "PT\xa0101\xa0"\n'
    )
    expected = {"certificate": "K 17", "password": "a\xa0b", "item": [{"serial": "PT 101"}]}
    assert read_toml(path) == expected


@pytest.mark.parametrize("key", ["Öl-Süd", '"Öl-Süd"'])
def test_a_name_with_accents_is_told_what_is_wrong_with_it(tmp_path, key):
    class File(Section):
        bath: dict[Name, dict[str, int]]

    (path := tmp_path / "a.toml").write_text(f"[bath.{key}]\n")
    with pytest.raises(InputError, match="A to Z without accents"):
        validate(File, read_toml(path), path)
