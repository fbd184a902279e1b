"""The tests, on the lowest version of each dependency that pyproject.toml allows.

The tests' own tools, and the dependencies' dependencies, are the newest that suit those.
Arguments go to pytest.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *arguments], cwd=ROOT, check=True)


def main():
    with TemporaryDirectory() as name:
        venv, floors = Path(name, "venv"), Path(name, "floors.txt")
        uv("venv", "--python", sys.executable, venv)
        uv(
            *("pip", "compile", "pyproject.toml", "--extra=demo", "--extra=notify", "--no-deps"),
            *("--resolution=lowest-direct", "--no-header", "--no-annotate", "--python", venv),
            *("--output-file", floors),
        )
        print(*floors.read_text().split(), flush=True)
        uv("pip", "install", "--python", venv, "-c", floors, "--editable", ".[test]")
        sys.exit(subprocess.run([venv / "bin/pytest", "-q", *sys.argv[1:]], cwd=ROOT).returncode)


if __name__ == "__main__":
    main()
