import os

import pandas as pd
import pytest
from hypothesis import settings
from support import ROOT, missing
from threadpoolctl import threadpool_limits

from pipette_ca import cli

# The tests run side by side, and a thread for each core in every process only makes them queue.
os.environ.setdefault("OMP_NUM_THREADS", "1")
threadpool_limits(1)
os.environ["NAPARI_CONFIG"] = ""  # neither read nor change the user's own layout and theme

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of independent recordings and public microscope files beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        missing("../shared, which holds the reference recordings, is absent")
    return folder


@pytest.fixture
def command(capsys):
    """Run pipette-ca in this process; gives the exit status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            cli.main([str(argument) for argument in arguments])
        return (stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def analyzed(command, tmp_path):
    """Run analyze without figures into tmp_path/out, and give recordings.csv."""

    def run(*arguments, status=0):
        out = tmp_path / "out"
        code, _, errors = command("analyze", *arguments, "-o", out, "--no-figures", "--jobs", 1)
        assert code == status, errors
        return pd.read_csv(out / "recordings.csv", index_col="recording").fillna({"flags": ""})

    return run
