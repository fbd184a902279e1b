"""Published thermometers, as the tables that a thermometer file would give."""

import tomli_w

from daq.settings.thermometer import build_thermometer

# White and Saunders, MSL guide to using an SPRT certificate (2008), Table 5 and the example.
MSL = {
    "serial": "1234",
    "model": "its90",
    "current_ma": 0,
    "r_tpw_ohm": 25.47864,
    "u_r_tpw_ohm": 0.00001,
    "u_tpw_mk": 1.0,
    "range": [
        {
            "subrange": "TPW-Zn",
            "w": {"Sn": 1.8924658, "Zn": 2.5689173},
            "u_w": {"Sn": 7.4e-6, "Zn": 12e-6},
        }
    ],
}

# Isotech's sample certificate, serial "Demo", 26 November 2004.
ISOTECH = {
    "serial": "Demo",
    "model": "its90",
    "current_ma": 1.0,
    "r_tpw_ohm": 25.544261,
    "range": [
        {"subrange": 5, "a5": -2.796694757957740e-4, "b5": -3.199472366290438e-4},
        {
            "subrange": 7,
            "a7": -2.982376094442697e-4,
            "b7": -2.347216136920800e-5,
            "c7": 5.058518332814592e-6,
        },
    ],
}
ISOTECH_POINTS = {
    -38.8344: 21.563901,
    29.7646: 28.561074,
    231.927: 48.342838,
    419.527: 65.608169,
    660.32: 86.217653,
}

# Palenčár, Ďuriš and Brdečka (2000), Table 1.
PALENCAR = {
    "serial": "SMU",
    "model": "its90",
    "current_ma": 0,
    "range": [
        {
            "subrange": "TPW-Al",
            "r_ohm": {"Sn": 46.9397533, "Zn": 63.7056752, "Al": 83.7191875},
            "u_r_ohm": {"Sn": 3.85e-5, "Zn": 4.98e-5, "Al": 6.32e-5},
            "r_tpw_ohm": {"Sn": 24.8002001, "Zn": 24.8001927, "Al": 24.8001872},
            "u_r_tpw_ohm": 1.17e-5,
        }
    ],
}

# IEC 60751.
PT100 = {
    "serial": "pt100",
    "model": "cvd",
    "current_ma": 1.0,
    "r0_ohm": 100.0,
    "a": 3.9083e-3,
    "b": -5.775e-7,
    "c": -4.183e-12,
    "valid_c": [-200, 850],
}

# El-Matarawy, Abd-ElGaliel and Mohy El-Dien (2022), Table 1, with its slips in 3504 and 3523.
EL_MATARAWY_C = (-40, -25, -10, 0, 50, 100, 200, 300, 400, 500, 600)
_TABLE_1 = """
3489 83.4383 89.4431 95.4197 99.3890 119.0538 138.4199 176.2663 212.9484 248.4792 282.8512 316.036
3493 83.3233 89.3195 95.288 99.2518 118.8889 138.2281 176.0224 212.6537 248.1345 282.4568 315.5917
3487 83.7028 89.7268 95.7223 99.7047 119.4314 138.8591 176.8271 213.6266 249.2688 283.7450 317.0255
3375 83.5909 89.6063 95.5936 99.5699 119.2688 138.6686 176.5813 213.3274 248.9194 283.3498 316.5897
3504 83.367 89.3628 95.3339 99.2995 118.9460 138.2941 176.1059 212.5430 248.252 282.5914 315.7438
3523 83.2955 89.2898 95.2519 99.2186 118.8502 138.1832 175.9647 212.5833 248.0523 282.3646 315.4918
"""
EL_MATARAWY_OHM = {
    serial: tuple(map(float, ohms))
    for serial, *ohms in map(str.split, _TABLE_1.strip().splitlines())
}


def changed(table, **keys):
    """`table` with these keys set, or left out where they are None."""
    return {key: value for key, value in (table | keys).items() if value is not None}


def with_range(table, **keys):
    """`table` with only its first range, and that one changed."""
    return table | {"range": [changed(table["range"][0], **keys)]}


def build(table, **keys):
    return build_thermometer(changed(table, **keys), "t.toml")


def write(path, table, **keys):
    path.write_text(tomli_w.dumps(changed(table, **keys)), encoding="utf-8")
    return path
