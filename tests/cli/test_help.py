import re

import pytest

import neuralseq
from neuralseq.cli.arguments import make_parser
from neuralseq.cli.main import main
from neuralseq.training.overrides import CONFIGS

MODELS = sorted(path.stem for path in (CONFIGS / "model").glob("*.yaml"))
CHOICES = [
    *(f"model={name}" for name in MODELS),
    *("encoder=gru", "encoder=cnn", "embedders=[char_lstm]", "search=study", "logger=tensorboard", "data=ud"),
]


def help_of(capsys, *arguments):
    main(["train", *arguments, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("choice", CHOICES)
def test_every_setting_is_explained(choice, capsys):
    settings = help_of(capsys, choice).partition("\nSettings")[2]
    entries = re.split(r"\n  (?=\S)", settings)[1:]
    assert len(entries) > 20
    assert [entry for entry in entries if len(entry.split()) < 2 and "data.columns." not in entry] == []


def test_it_describes_the_chosen_model_with_its_values(capsys):
    text = help_of(capsys, "model=hmm", "model.iterations=7")
    assert re.search(r"model\.iterations=7 +Of Baum-Welch", text)
    assert "encoder.size" not in text
    assert all(re.search(rf"^  {name} +\w", text, re.MULTILINE) for name in MODELS)


def test_it_describes_the_users_own_settings(capsys, tmp_path):
    (tmp_path / "encoder").mkdir()
    (tmp_path / "encoder/mine.yaml").write_text("name: mine\nreach: 3  # How far it sees.\n")
    text = help_of(capsys, "-cd", str(tmp_path), "encoder=mine")
    assert re.search(r"encoder\.reach=3 +How far it sees", text)
    assert re.search(r"encoder= .*gru.*mine", text)


def test_every_argument_of_every_command_is_explained():
    [commands] = make_parser()._subparsers._group_actions
    assert len(commands.choices) == 7
    for name, parser in commands.choices.items():
        assert all(action.help for action in parser._actions)
        assert name == "train" or f"neuralseq {name} " in parser.format_help().partition("examples:")[2]


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"{neuralseq.__version__}\n"


def test_a_flag_cannot_be_shortened(capsys):
    with pytest.raises(SystemExit):
        main(["inspect", "file", "--js"])
    assert "unrecognized arguments: --js" in capsys.readouterr().err
