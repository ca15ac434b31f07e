import re

import pytest

import neuralseq
from neuralseq.cli.arguments import make_parser
from neuralseq.cli.main import main
from neuralseq.cli.train_help import _comments
from neuralseq.training.overrides import CONFIGS

MODELS = sorted(path.stem for path in (CONFIGS / "model").glob("*.yaml"))
CHOICES = [
    *(f"model={name}" for name in MODELS),
    "encoder=gru embedders=[char_lstm] search=study logger=tensorboard data=ud",
    "encoder=cnn",
]
# Openings that leave out the subject, or that lean on the line before.
FRAGMENT = re.compile(r"(Of|Or|And|For|In|As|So|With|By default|The same|Its?|Those|This)\b")


def help_of(capsys, *arguments):
    main(["train", *arguments, "--help"])
    return capsys.readouterr().out


def stands_alone(text):
    """Return whether a help text is punctuated as a sentence, has several words, and names its subject."""
    return bool(re.fullmatch(r"[A-Z]\S*( \S+){3,}\.", text)) and not FRAGMENT.match(text)


@pytest.mark.parametrize("text", ["", "AdamW's.", "Of the hidden layer.", "The same in a token.", "a b c d"])
def test_a_fragment_does_not_count_as_help(text):
    assert not stands_alone(text)


def test_every_comment_on_a_setting_stands_alone():
    comments = [pair for path in CONFIGS.rglob("*.yaml") for pair in _comments(path, path.stem)]
    assert len(comments) > 150
    assert [(key, text) for key, text in comments if not stands_alone(text)] == []


@pytest.mark.slow
@pytest.mark.parametrize("choice", CHOICES)
def test_every_setting_is_explained(choice, capsys):
    settings = help_of(capsys, *choice.split()).partition("\nSettings")[2]
    entries = [entry.split() for entry in re.split(r"\n  (?=\S)", settings)[1:]]
    assert len(entries) > 20
    unexplained = [setting for setting, *words in entries if not stands_alone(" ".join(words))]
    assert [setting for setting in unexplained if not setting.startswith("data.columns.")] == []


def test_it_describes_the_chosen_model_with_its_values(capsys):
    text = help_of(capsys, "model=hmm", "model.iterations=7")
    assert re.search(r"model\.iterations=7 +The number of Baum-Welch", text)
    assert "encoder.size" not in text
    assert all(re.search(rf"^  {name} +\w", text, re.MULTILINE) for name in MODELS)


def test_it_describes_the_users_own_settings(capsys, tmp_path):
    (tmp_path / "encoder").mkdir()
    (tmp_path / "encoder/mine.yaml").write_text(
        "# My encoder.\nname: mine\nreach: 3  # How far it sees.\n# How many\n# layers.\ndepth: 2\nbare: 1\n"
    )
    text = help_of(capsys, "-cd", str(tmp_path), "encoder=mine")
    assert re.search(r"encoder\.reach=3 +How far it sees", text)
    assert re.search(r"encoder\.depth=2 +How many layers\.\n  encoder\.bare=1\n", text)
    assert "My encoder" not in text
    assert re.search(r"encoder= .*gru.*mine", text)


def test_every_argument_of_every_command_is_explained():
    [commands] = make_parser()._subparsers._group_actions
    assert len(commands.choices) == 11
    for name, parser in commands.choices.items():
        texts = [action.help for action in parser._actions if action.dest != "help"]
        assert [text for text in texts if not stands_alone(text)] == []
        assert name == "train" or f"neuralseq {name} " in parser.format_help().partition("examples:")[2]


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"{neuralseq.__version__}\n"


def test_a_flag_cannot_be_shortened(capsys):
    with pytest.raises(SystemExit):
        main(["inspect", "file", "--js"])
    assert "unrecognized arguments: --js" in capsys.readouterr().err
