import sys

import pytest

from neuralseq.cli.train import main


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the training command in this process, and return its exit status, output and messages."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["train.py", *map(str, arguments)])
        monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
        try:
            main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run
