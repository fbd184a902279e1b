import pytest

from daq.errors import InputError
from daq.files.columns import CURRENT_MA, R_OHM, R_TPW_OHM, T90_C, U_COMMON_MK, U_MK


@pytest.mark.parametrize(
    ("column", "header", "cell", "value"),
    [
        (T90_C, "T90 / °C", "0.01", 0.01),
        (T90_C, "t₉₀/℃", "0.01", 0.01),
        (T90_C, "Temp (deg C)", "0.01", 0.01),
        (T90_C, "Temperatur in ºC", "0.01", 0.01),
        (T90_C, "Temperature [K]", "273.16", 0.01),
        (T90_C, "t90_k", "692.677", 419.527),
        (T90_C, "Temperature, °F", "212", 100),
        (T90_C, "Bath temperature (K)", "273.16", 0.01),
        (T90_C, "Temperature (K) SPRT 2", "273.16", 0.01),
        (R_OHM, "Resistance", "25.5", 25.5),
        (R_OHM, "R(t) / \u2126", "25.5", 25.5),
        (R_OHM, "Ohms", "25.5", 25.5),
        (R_OHM, "SPRT (Ω)", "25.5", 25.5),
        (R_OHM, "R (kΩ)", "1.0005", 1000.5),
        (R_OHM, "R, кОм", "1,0005", 1000.5),
        (R_OHM, "R / mΩ", "250", 0.25),
        (R_TPW_OHM, "R(TPW) / Ω", "25.5", 25.5),
        (R_TPW_OHM, "R(0.01 °C)", "25.5", 25.5),
        (U_MK, "u(t) / mK", "0.5", 0.5),
        (U_MK, "U_MK", "0.5", 0.5),
        (U_MK, "u (K)", "0.0005", 0.5),
        (U_MK, "u / °C", "0.0005", 0.5),
        (U_MK, "u [µK]", "500", 0.5),
        (U_MK, "U (k=2) / mK", "1", 0.5),
        (U_MK, "Expanded uncertainty (mK, k = 2)", "1", 0.5),
        (U_COMMON_MK, "u common (K)", "0.0005", 0.5),
        (CURRENT_MA, "I / A", "0.001", 1),
        (CURRENT_MA, "Current (µA)", "500", 0.5),
        (CURRENT_MA, "current", "1", 1),
    ],
)
def test_header_and_unit(read, column, header, cell, value):
    assert read(f"n\t{header}\n1\t{cell}\n", [column]) == [(value,)]


@pytest.mark.parametrize(
    ("column", "header", "message"),
    [
        (T90_C, "T (mV)", "is in 'mV'"),
        (T90_C, "Temperature / Réaumur", "is in 'Réaumur'"),
        (T90_C, "t90_c (K)", "is in 'K'"),
        (T90_C, "Ambient temperature", "no column t90_c"),
        (R_OHM, "R (MΩ)", "is in 'MΩ'"),
        (R_OHM, "Rs (Ω)", "no column r_ohm"),
        (R_OHM, "Resistance ratio", "is in 'ratio'"),
        (R_OHM, "R\tResistance", "columns 2 ('R') and 3 ('Resistance') could each be r_ohm"),
        (U_MK, "U / mK", "expanded"),
        (U_MK, "U_mK", "expanded"),
        (U_MK, "U (K)", "expanded"),
        (U_MK, "u", "could be in mK or in K"),
        (U_MK, "u (Ω)", "is in 'Ω'"),
    ],
)
def test_doubtful_header(read, column, header, message):
    with pytest.raises(InputError) as refusal:
        read(f"n\t{header}\n1\t2\n", [column])
    assert message in str(refusal.value)


@pytest.mark.parametrize("header", ["U95 (mK)", "U(95%) / mK", "Uncertainty (95 %) / mK"])
def test_an_expanded_uncertainty_is_not_passed_over(read, header):
    with pytest.raises(InputError, match="expanded"):
        read(f"t90_c;{header}\n1;2\n", [T90_C, U_MK.optional()])


def test_a_misspelt_optional_column_is_pointed_out(read, caplog):
    assert read("t90_c,u_comon_mk\n1,2\n", [T90_C, U_COMMON_MK.optional()]) == [(1, None)]
    assert "'u_comon_mk' is not used; was it meant for u_common_mk?" in caplog.text
    assert read("t90_c,u(R) / ohm\n1,2\n", [T90_C, U_MK.optional()]) == [(1, None)]
    assert "was it meant for u_mk?" in caplog.text


def test_what_is_assumed_is_said(read, caplog):
    assert read("Temperature,Uncertainty (mK)\n1,2\n", [T90_C, U_MK]) == [(1, 2)]
    assert "taking it as °C" in caplog.text
    assert "as a standard uncertainty" in caplog.text


@pytest.mark.parametrize(
    "header",
    ["t90_k,t90_c", "T / K,T / °C", "Temperature,T90 / °C", "t (s),T (°C)", "Room (°C),Temp"],
)
def test_the_closer_header_wins(read, header):
    assert read(f"{header}\n1,2\n", [T90_C]) == [(2,)]


def test_standard_and_expanded_uncertainty_side_by_side(read):
    assert read("U / mK,u / mK\n2,1\n", [U_MK]) == [(1,)]
    assert read("U_mk,u_mk\n2,1\n", [U_MK]) == [(1,)]


def test_one_of_several_columns_will_do(read):
    assert read("n,R\n1,25.5\n", [(T90_C, R_OHM)]) == [(None, 25.5)]
    with pytest.raises(InputError, match="no column t90_c or r_ohm"):
        read("n,V\n1,25.5\n", [(T90_C, R_OHM)])


BRIDGE_LOG = "run 7\ncomment\nno.\tp\tp\tPRT A\tPRT B (kΩ)\tair (°C)\n1\t2\t3\t100.5\t0.1\t21\n"


@pytest.mark.parametrize(
    ("asked", "value"), [("PRT A", 100.5), ("prt_a", 100.5), ("PRT B", 100), ("3", 3)]
)
def test_a_column_that_the_user_names(read, asked, value):
    assert read(BRIDGE_LOG, [R_OHM.named(asked)]) == [(value,)]
    assert read(BRIDGE_LOG, [R_OHM], f"r_ohm={asked}") == [(value,)]


@pytest.mark.parametrize(
    ("asked", "message"),
    [("p", "columns 2 .* and 3"), ("air", "is in '°C'"), ("PRT AA", "Did you mean 'PRT A'")],
)
def test_a_named_column_that_will_not_do(read, asked, message):
    with pytest.raises(InputError, match=message):
        read(BRIDGE_LOG, [R_OHM.named(asked)])


@pytest.mark.parametrize(
    "title", ["Resistance,100", "Resistance", "Resistance log", "Ohms of run 7"]
)
def test_a_title_does_not_stand_in_for_a_missing_column(read, title):
    with pytest.raises(InputError, match="no column r_ohm"):
        read(f"{title}\nn,PRT\n100,108.5\n", [R_OHM.with_gaps()])


@pytest.mark.parametrize("text", ["R,\n25.501,\n", "R;\n25,501;\n", "R\n25,501\n", "R,\n25.501\n"])
def test_a_single_column(read, text):
    assert read(text, [R_OHM]) == [(25.501,)]


def test_numbers_as_headers_and_no_header_at_all(read):
    assert read("n,2,1\n0,5,6\nn,2,1\n", [R_OHM.named("header 1")]) == [(6,)]
    assert read("25.5\n25.6\n", [R_OHM]) == [(25.5,), (25.6,)]
    assert read("0,25.5\n1,25.6\n", [R_OHM.named("2")]) == [(25.5,), (25.6,)]
    with pytest.raises(InputError, match="no column r_ohm"):
        read("0,25\n1,26\n", [R_OHM])


@pytest.mark.parametrize("hint", ["comma", "zone=Mars", "zone=../x", "encoding=zip", "u_mk=x"])
def test_a_wrong_hint(read, hint):
    with pytest.raises(InputError, match="--read-as"):
        read("r_ohm\n1\n", [R_OHM], hint)
