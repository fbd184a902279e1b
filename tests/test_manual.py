"""The manual's examples are run, its links followed, and its keys compared with the code's."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from tests.promises.surface import file_keys, options
from tests.support.processes import ROOT, T90DAQ

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)


@every_page
def test_its_examples_work(page, t90daq, tmp_path):
    for language, text in blocks(page):
        first, _, rest = text.partition("\n")
        if language == "toml":
            assert tomllib.loads(text)
        if first.startswith("# file: "):
            (tmp_path / first.removeprefix("# file: ")).write_text(rest)
        elif language == "python":
            compile(text, page.name, "exec")
        elif language == "console":
            for command, shown in re.findall(r"^\$ t90daq (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                result = _run(t90daq, shlex.split(command))
                assert result.returncode == 0, result.stderr
                printed = (result.stdout + result.stderr).splitlines()
                assert {line.rstrip() for line in shown.splitlines()} - {"...", ""} <= {
                    *map(str.rstrip, printed)
                }


def _run(t90daq, arguments):
    if arguments[0] == "demo":  # it takes over its process's signals
        return subprocess.run([T90DAQ, *arguments], capture_output=True, text=True)
    return t90daq(*arguments)


@every_page
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@every_page
def test_the_commands_that_it_cannot_run_exist(page):
    known = options()
    text = "".join(text for language, text in blocks(page) if language == "sh")
    for command, rest in re.findall(r"(?:^|[ /])t90daq ([a-z]+)\b([^|&#\n]*)", text, re.M):
        assert set(re.findall(r" (--?[a-z-]+)", rest)) <= set(known[command]), command


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_key_and_option_is_in_the_manual():
    words = set(re.findall(r"[\w-]+", "".join(page.read_text() for page in PAGES)))
    keys = {key.rpartition(".")[2] for names in file_keys().values() for key in names}
    flags = {flag for each in options().values() for flag in each if flag.startswith("--")}
    flags.remove("--output")  # the manual writes -o
    # Runs such as c1 to c5 are written with their ends.
    assert {word for word in (keys | flags) - words if not re.fullmatch(r"[a-d]\d+", word)} == set()


def test_the_python_example_runs(tmp_path):
    certificate = blocks(ROOT / "docs/thermometers.md")[0][1]
    (tmp_path / "1234.toml").write_text(certificate)
    example = blocks(ROOT / "docs/python-api.md")[0][1]
    subprocess.run([sys.executable, "-c", example], cwd=tmp_path, check=True)
