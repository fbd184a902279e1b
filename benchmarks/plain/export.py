"""The stored columns of an export, as CSV. It works out and formats nothing itself."""

import csv
import sqlite3
import sys

QUERY = """
SELECT time_us, channel, seq, revision, r.status, flags, t90_c, u_mk, k, r_ohm, current_ma, w,
    self_heating_mk, cell, hydrostatic_mk, calibration
FROM cycles JOIN readings r ON cycle = id
"""
csv.writer(sys.stdout).writerows(sqlite3.connect(sys.argv[1]).execute(QUERY))
