"""What tests of every part need."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def missing(why):
    """Skip a test for want of something outside the project, except in CI, which has it all."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(why)
