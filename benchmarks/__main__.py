import argparse
import importlib
import os
import platform
import sys
import tempfile
import time
from pathlib import Path

import psutil

# Each row is the function of its name in this module.
ROWS = {
    "its90": "maths",
    "cvd": "maths",
    "budget": "maths",
    "convert": "maths",
    "logs": "files",
    "memory": "files",
    "flat-out": "daemon",
    "many": "daemon",
    "drain": "daemon",
    "ordinary": "daemon",
    "bulk": "record",
    "growth": "record",
    "size": "record",
    "seals": "record",
}
LONG_ROWS = {"soak": "soak"}


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description="Exits 1 if a target is missed."
    )
    parser.add_argument(
        "rows",
        nargs="*",
        metavar="ROW",
        help=f"{', '.join(ROWS)}; and only if named: {', '.join(LONG_ROWS)}, web",
    )
    parser.add_argument("--scale", type=float, default=1.0, help="of each row's size, such as 0.1")
    arguments = parser.parse_args()
    modules = ROWS | LONG_ROWS
    if unknown := set(arguments.rows) - {*modules, "web"}:
        parser.error(f"there is no row {unknown.pop()!r}")

    # Commands run as they do for a user: compiled once, and with buffered output.
    for name in "PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED":
        os.environ.pop(name, None)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed, start_s = 0, time.monotonic()
    for name in arguments.rows or ROWS:
        if name == "web":  # it has no baseline and no target, and prints for itself
            importlib.import_module("benchmarks.web").main()
            continue
        module = importlib.import_module(f"benchmarks.{modules[name]}")
        row = getattr(module, name.replace("-", "_"))
        print(f"\n{name}: {row.__doc__}", flush=True)
        load = os.getloadavg()[0]
        psutil.cpu_times_percent()
        with tempfile.TemporaryDirectory(prefix="t90daq-") as folder:
            for figure in row(Path(folder), arguments.scale):
                print(figure, flush=True)
                missed += figure.missed
        stolen = psutil.cpu_times_percent().steal
        print(f"  (load average {load:.1f} before; a hypervisor took {stolen:.0f} % of the time)")
    print(f"\nTargets missed: {missed}. It took {time.monotonic() - start_s:.0f} s.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
