"""No control character of a label, a token or a file name reaches a terminal, and data stays as it is."""

import json
import logging
import re
import sys
import unicodedata

import pytest

from neuralseq.cli.main import main
from neuralseq.messages import show_messages
from neuralseq.sweeping.table import Outcome, publish, rank

ESCAPE_IN_LABEL = "Mira\tB-\x1b[31mPER\nsailed\tO\n\x1b[32mto\tO\nOslo\tB-LOC\n\n"
LABELS = ["A\x1b[2J", "B\x9b31m", "C\u202eD", "E\nF", "G\rH", "I\u2028J", "K\x7f"]
OVERRIDES = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def raw(text):
    """Return the characters of `text` that a terminal would obey, other than tabs and line feeds."""
    return {
        character
        for character in set(text) - {"\t", "\n"}
        if unicodedata.category(character) in ("Cc", "Zl", "Zp", "Cs")
        or unicodedata.bidirectional(character) in OVERRIDES
    }


@pytest.fixture
def shown(capsys, monkeypatch):
    """Return a function that runs a command as if in a terminal, and returns all that it printed."""
    monkeypatch.setattr(sys, "argv", [])  # `train` sets these two for Hydra.
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)

    def call(*arguments):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        main([str(argument) for argument in arguments])
        return "".join(capsys.readouterr())

    return call


@pytest.fixture
def odd(file):
    """A file whose span labels each have another kind of control character."""
    spans = [{"start": n, "end": n + 1, "label": label} for n, label in enumerate(LABELS)]
    return file(json.dumps({"tokens": list("abcdefgh"), "spans": spans}), "odd\x1b[1m.jsonl")


@pytest.mark.slow
def test_every_command_spells_out_an_escape(shown, file, tmp_path):
    path, run = file(ESCAPE_IN_LABEL, "a\x1b[1m.tsv"), tmp_path / "run\x1b[1m"
    for command in (
        ["train", "model=most_frequent", f"data.train='{path}'", f"data.dev='{path}'", f"out='{run}'"],
        ["inspect", path],
        ["score", path, path],
        ["evaluate", run, path],
        ["predict", run, path],
        ["convert", path, "-"],
    ):
        text = shown(*command)
        assert raw(text) == set()
        assert r"\x1b[31mPER" in text
    for command in (["inspect", run], ["score", path, path, path]):
        assert raw(shown(*command)) == set()


@pytest.mark.slow
def test_a_table_stays_aligned(shown, odd):
    text = shown("score", odd, odd)
    rows = [line for line in text.splitlines() if re.search(r"100\.00 +1 +1$", line)]
    assert raw(text) == set()
    assert len(rows) == len(LABELS)
    assert len(set(map(len, rows))) == 1


def test_json_is_safe_and_reads_back(shown, odd):
    text = shown("inspect", odd, "--json")
    assert raw(text) == set()
    assert list(json.loads(text)["layers"]["tag"]["labels"]) == LABELS
    assert r"E\nF=1" in shown("inspect", odd)


def test_files_and_pipes_get_the_data_as_it_is(cli, file, tmp_path):
    path = file(ESCAPE_IN_LABEL, "a.tsv")
    assert cli("convert", path, "-") == ESCAPE_IN_LABEL
    cli("convert", path, tmp_path / "b.tsv")
    assert (tmp_path / "b.tsv").read_text() == ESCAPE_IN_LABEL


def test_our_own_colours_are_kept(shown, file):
    text = shown("convert", file(ESCAPE_IN_LABEL, "a.tsv"), "-", "--to", "pretty")
    uncoloured, colours = re.subn(r"\x1b\[(38;5;\d+|0)m", "", text)
    assert colours > 0
    assert uncoloured.strip() == r"[Mira \x1b[31mPER] sailed \x1b[32mto [Oslo LOC]"


@pytest.mark.parametrize(
    "arguments", [["inspect", "no\x1b[1m\nfile"], ["convert", "a", "b", "no\x1b[1m\nfile"]]
)
def test_an_error_spells_out_a_file_name(capsys, arguments):
    with pytest.raises(SystemExit):
        main(arguments)
    assert r"no\x1b[1m\nfile" in capsys.readouterr().err


def test_a_log_message_is_one_line(capsys, monkeypatch):
    # pytest-xdist cannot send a captured log record that holds a lone surrogate.
    monkeypatch.setattr(logging.getLogger("neuralseq"), "propagate", False)
    with show_messages():
        logging.getLogger("neuralseq.any").warning("%s", "a\n\x1b\udcff")
    assert capsys.readouterr().err == "warning: a\\n\\x1b\\udcff\n"


@pytest.mark.slow
def test_the_table_of_a_sweep(tmp_path):
    outcomes = [
        Outcome({"file": "a\x1b\n", "size": "1"}, "run\x1b", {"dev": 2.0}),
        Outcome({"file": "e\u0301", "size": "2"}, "other", {"dev": 1.0}, note="failed: \x9b"),
    ]
    text = publish(rank(outcomes), tmp_path)
    assert raw(text) == set()
    assert r"a\x1b\n  1" in text
    assert "e\u0301        2" in text
    assert "a\x1b\n" in (tmp_path / "results.csv").read_text()
