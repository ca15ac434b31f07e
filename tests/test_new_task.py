"""The toy task of docs/architecture.md works with nothing but its package and its line in the registry."""

import ast
import re
import sys
from pathlib import Path

import pytest

import neuralseq
from neuralseq import registry


@pytest.mark.slow
def test_the_toy_task_trains_and_is_scored_by_its_own_metric(train, tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
    source, line = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (tmp_path / "stress").mkdir()
    (tmp_path / "stress/__init__.py").write_text(source)
    monkeypatch.setattr(neuralseq, "__path__", [*neuralseq.__path__, str(tmp_path)])
    monkeypatch.setattr(registry, "_BUILT_IN", registry._BUILT_IN | ast.literal_eval(f"{{{line}}}"))
    for module, name in ((registry._CLASSES, "regression"), (registry._CLASSES, "stress")):
        monkeypatch.setitem(module, name, [])
    rows = ("".join(f"{token} {len(token)}\n" for token in s.tokens) for s in neuralseq.load_sample("train"))
    (tmp_path / "data.txt").write_text("\n".join(rows))
    overrides = (
        "data.columns=[word,stress] +heads.stress.name=regression encoder.size=16 trainer.max_epochs=6"
    )
    try:
        metrics = train(
            tmp_path / "run",
            f"data.train={tmp_path}/data.txt",
            *overrides.split(),
            "schedule.batch_tokens=100",
        )
        [sentence] = neuralseq.load(tmp_path / "run").predict([["a", "government"]])
    finally:
        sys.modules.pop("neuralseq.stress", None)
    assert metrics["dev"]["layers"] == {"stress": {"within_one": metrics["dev"]["score"]}}
    assert metrics["dev"]["score"] > 70
    assert int(sentence.tags["stress"][0]) < int(sentence.tags["stress"][1])
