"""The command that reproduces the published figures, on a few sentences of the sample."""

import ast
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import neuralseq
from experiments.__main__ import SPEED, main
from experiments.catalogue import EXPERIMENTS
from experiments.corpora import CONFIGS, RUNS, derivations, in_corpora
from experiments.processes import thread_limits
from experiments.running import prerequisites, required_paths
from experiments.speed.__main__ import BENCHMARKS
from neuralseq import Sentence

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the sample's entities instead of CoNLL-2003 and WNUT-17."""
    for split in ("train", "dev", "test"):
        sentences = [Sentence(s.tokens, {"tag": s.tags["tag"]}) for s in neuralseq.load_sample(split)[:12]]
        for name in (f"conll2003/{split}.txt", f"wnut17/{split}.conll"):
            neuralseq.write(sentences, tmp_path / "corpora" / name, format="columns")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEURALSEQ_CORPORA", "corpora")
    return tmp_path


def reproduce(*names):
    command = [sys.executable, "-m", "experiments", *names]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_config_is_used_and_composes():
    overrides = " ".join(experiment.overrides for experiment in EXPERIMENTS.values()).split()
    configs = {f"+{path.parent.name}={path.stem}" for path in CONFIGS.glob("*/*.yaml")}
    assert configs == {override for override in overrides if re.match(r"\+\w+=", override)}
    assert all(in_corpora(required_paths(name)) for name in EXPERIMENTS if name != "devices")


def test_whatever_a_user_does_not_bring_is_made():
    runs = {f"{RUNS}/{name}" for name in EXPERIMENTS}
    paths = {path for name in EXPERIMENTS for path in required_paths(name)}
    assert [path for path in paths if not (in_corpora([path]) or derivations([path]) or path in runs)] == []
    assert prerequisites("holbrook_with_detector") == ["holbrook_quick_detector"]


def test_every_benchmark_exists():
    """The sources are searched, because importing some of them needs libraries that may be missing."""
    for module, function in BENCHMARKS.values():
        assert f"\ndef {function}(" in (CONFIGS / "speed" / f"{module}.py").read_text(encoding="utf-8")


def test_the_results_and_the_catalogue_have_the_same_names():
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    commands = re.findall(r"python -m experiments((?: \w+)+)", page)
    tables = re.findall(r"^\| Name \|.*\n((?:\|.*\n)+)", page, re.MULTILINE)
    rows = re.findall(r"^\| `(.+?)` \|", "".join(tables), re.MULTILINE)
    assert {*" ".join(commands).split(), *rows} == {*EXPERIMENTS, SPEED}


def test_the_readme_names_every_file_that_is_needed():
    page = (CONFIGS / "README.md").read_text(encoding="utf-8")
    named = {
        f"{before}{choice}{after}"
        for before, options, after in re.findall(r"`([\w./-]+)(?:\{([\w,]+)\}([\w.]+))?`", page)
        for choice in options.split(",")
    }
    assert set(in_corpora(path for name in EXPERIMENTS for path in required_paths(name))) - named == set()


def test_the_list_says_what_each_needs(capsys):
    main([])
    listed = capsys.readouterr().out
    assert re.findall(r"^(\w+)  ", listed, re.MULTILINE) == [*EXPERIMENTS, SPEED]
    assert re.search(r"^realec .*F0\.5.*glove/, realec_ged/", listed, re.MULTILINE)


def test_a_figure_is_trained_from_derived_data_and_then_reused(folder, monkeypatch, capfd):
    name = "conll2003_half"
    overrides = f"{EXPERIMENTS[name].overrides} model=crf model.iterations=2"
    monkeypatch.setitem(EXPERIMENTS, name, replace(EXPERIMENTS[name], overrides=overrides))
    for variable, value in thread_limits(1).items():  # `main` sets these, and this restores them.
        monkeypatch.setenv(variable, value)
    main([name])
    printed = capfd.readouterr().out
    metrics = folder / "runs/experiments/conll2003_half/metrics.json"
    score, written = json.loads(metrics.read_bytes())["test"]["score"], metrics.stat().st_mtime_ns
    assert re.search(rf"^\| {score:.2f} \| \d+\.\d min \| \d+\.\d\d GB \|$", printed, re.MULTILINE)
    tags = [tag for s in neuralseq.read("runs/tagging-data/conll2003-half.txt") for tag in s.tags["tag"]]
    assert 0.3 < tags.count("?") / len(tags) < 0.7

    main([name])
    assert capfd.readouterr().out == printed
    assert metrics.stat().st_mtime_ns == written


def test_a_figure_is_measured(folder):
    # The tokenizer splits `b,c` into three tokens, unless it is in the vocabulary.
    for split in ("train", "dev"):
        (folder / f"corpora/wnut17/{split}.conll").write_text("a\tO\nb,c\tO\n\nd\tO\ne\tO\n")
    printed = reproduce("splitting_tokenised")
    assert "| wnut17, dev | its training set | 100.0% |\n| wnut17, dev | none | 50.0% |" in printed


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("thainer", r"corpora \(NEURALSEQ_CORPORA\) lacks thainer/all\.conll; experiments/README\.md"),
        ("holbrook_with_detector", r"lacks .*ud_english_ewt/train\.conllu.*; experiments/README\.md"),
        ("conl2003", "unknown experiment 'conl2003'; did you mean 'conll2003'"),
    ],
)
def test_a_mistake_gets_one_message_before_any_work(folder, capsys, name, message):
    with pytest.raises(SystemExit, match="1"):
        main(["conll2003_half", name])
    [line] = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert not (folder / "runs").exists()


def test_the_folder_of_corpora_must_be_named(monkeypatch, capsys):
    monkeypatch.delenv("NEURALSEQ_CORPORA", raising=False)
    with pytest.raises(SystemExit, match="1"):
        main(["thainer"])
    assert "set NEURALSEQ_CORPORA to a folder that holds thainer/all.conll" in capsys.readouterr().err


@pytest.mark.parametrize("name", [name for name, experiment in EXPERIMENTS.items() if experiment.measure])
def test_a_measuring_function_exists_and_takes_its_paths(name):
    module, function = EXPERIMENTS[name].measure.split(".")
    source = (ROOT / "experiments" / "measures" / f"{module}.py").read_text(encoding="utf-8")
    [arguments] = (node.args for node in ast.parse(source).body if getattr(node, "name", "") == function)
    given, taken = len(EXPERIMENTS[name].paths), len(arguments.args)
    assert given >= taken if arguments.vararg else given == taken
