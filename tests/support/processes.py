"""Real processes for tests."""

import os
import shutil
import sys
from pathlib import Path

import pytest

T90DAQ = str(Path(sys.executable).with_name("t90daq"))
ROOT = Path(__file__).parents[2]


def need(program):
    """The path of a system program. Without it the test is skipped, or in CI fails."""
    found = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not found:
        give_up = pytest.fail if os.environ.get("T90DAQ_TEST_ALL") else pytest.skip
        give_up(f"{program} is not installed")
    return found
