"""A wheel and a git URL, each installed afresh, run `init` and `demo` outside the checkout."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, text=True, capture_output=True, timeout=1200)
    if result.returncode or "Traceback" in result.stderr + result.stdout:
        sys.exit(f"{command} failed:\n{result.stdout}\n{result.stderr}")
    return result.stdout


def try_out(requirement, folder, of_the_broker):
    folder.mkdir()
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run(folder / "venv/bin/pip", "install", "--quiet", requirement, cwd=folder)
    t90daq = folder / "venv/bin/t90daq"
    run(t90daq, "init", cwd=folder)
    run(t90daq, "check", "station.toml", cwd=folder)
    shown = run(t90daq, "demo", "--duration", "5", cwd=folder)
    for wanted in (r"sprt +41\d\.\d+ °C", of_the_broker):
        if not re.search(wanted, shown):
            sys.exit(f"{requirement}: the demo did not show {wanted!r}:\n{shown}")
    print(f"{folder.name}: init, check and demo work")


def main():
    with TemporaryDirectory() as name:
        scratch = Path(name)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=scratch)
        try_out(
            f"{next(scratch.glob('*.whl'))}[demo]", scratch / "wheel", "Connected to the broker"
        )
        try_out(f"git+{ROOT.as_uri()}", scratch / "git", "no broker")  # without the extra


if __name__ == "__main__":
    main()
