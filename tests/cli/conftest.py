import pytest

from neuralseq.cli.main import main


@pytest.fixture
def cli(capsys):
    """Return a function that runs a command in this process, and returns its standard output."""

    def call(*arguments):
        main([str(argument) for argument in arguments])
        return capsys.readouterr().out

    return call
