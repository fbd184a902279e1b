"""Reads each cycle's samples and result, and writes the result back as a new revision."""

import sqlite3
import sys

QUERY = "SELECT samples, r.* FROM cycles JOIN readings r ON cycle = id WHERE id > ? LIMIT 2000"
db = sqlite3.connect(sys.argv[1])
db.execute("PRAGMA synchronous = FULL")
last_id = 0
while rows := db.execute(QUERY, [last_id]).fetchall():
    last_id = rows[-1][1]
    with db:
        db.executemany(
            f"INSERT INTO readings VALUES (?, 1{', ?' * 17})", [(r[1], *r[3:]) for r in rows]
        )
