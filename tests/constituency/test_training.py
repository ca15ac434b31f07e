import pytest

import neuralseq
from neuralseq import NeuralseqError

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", ["chart", "recursive"])
def test_a_tree_has_one_root_or_is_a_marked_fallback(train, tmp_path, model):
    (tmp_path / "train.mrg").write_text("(UH Yes)\n" * 30 + "(S (N Ada) (V left))\n" * 2)
    train(
        tmp_path / "run",
        f"model={model}",
        f"data.train={tmp_path}/train.mrg",
        "encoder=none",
        "trainer.max_epochs=4",
    )
    short, long = neuralseq.load(tmp_path / "run", max_length=3).predict(["Yes Yes Yes", "Yes Yes Yes Yes"])
    assert short.tree.parents.count(-1) == 1
    assert (short.tree.is_fallback, long.tree.is_fallback, len(long.tree.nodes)) == (False, True, 5)


@pytest.mark.parametrize(
    ("model", "name", "text", "message"),
    [
        (
            "pcfg",
            "a.mrg",
            "(S (NP Ada) (VP sees (NP Bo)))\n" * 3,
            "line .: the word 'sees' has no preterminal",
        ),
        ("chart", "a.mrg", "(3 (2 a) (4 gem))\n" * 3, "choose model=tree_classifier"),
        ("tree_classifier", "a.csv", "word,label\ngood,pos\n\nbad,neg\n", "give one for each sentence"),
    ],
)
def test_data_of_the_wrong_kind_is_named(train, tmp_path, model, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(NeuralseqError, match=message):
        train(tmp_path / "run", f"model={model}", f"data.train={tmp_path / name}")
