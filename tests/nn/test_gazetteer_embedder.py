import random

import pytest
import torch

import neuralseq
from neuralseq import Sentence
from neuralseq.nn.batch import Text
from neuralseq.nn.embedders.gazetteer import GazetteerEmbedder


def test_the_feature_is_the_list_the_position_and_the_case():
    embedder = GazetteerEmbedder(entries={"city": "Rio de Janeiro\nRome", "name": "Rio"})
    ids = embedder.encode(Text.of([Sentence(["Rio", "de", "Janeiro", "or", "rome"])]))["ids"]
    assert ids[0].T.tolist() == [[5, 6, 7, 0, 4], [16, 0, 0, 0, 0]]


def test_only_training_hides_matches_and_it_hides_them_whole():
    torch.manual_seed(0)
    embedder = GazetteerEmbedder(entries={"city": "New York"}, dropout=0.3)
    inputs = embedder.encode(Text.of([Sentence(["New", "York"] * 500)]))
    shown = embedder(**inputs).any(2).view(500, 2)
    assert torch.equal(shown[:, 0], shown[:, 1])
    assert shown.float().mean() == pytest.approx(0.7, abs=0.06)
    assert embedder.eval()(**inputs).any(2).all()


def test_a_list_that_never_matches_is_reported(file, caplog):
    GazetteerEmbedder.survey([Sentence(["Rome"])], files={"city": str(file("Paris"))})
    assert "is in the training data" in caplog.text


@pytest.mark.slow
def test_a_saved_model_finds_listed_names_that_it_never_saw(train, file, tmp_path):
    generator = random.Random(0)
    words = ["".join(generator.choices("abcdefgh", k=7)) for _ in range(440)]
    rows = [f"see O\n{word} {'O' if n % 2 else 'B-LOC'}\n" for n, word in enumerate(words[:400])]
    cities = file("\n".join(words[::2]), "cities.txt")
    small = ["encoder.size=8", "trainer.max_epochs=6", "schedule.batch_tokens=40"]
    train(tmp_path / "run", f"data.train={file(chr(10).join(rows))}", f"+gazetteers.city={cities}", *small)
    cities.unlink()
    predicted = neuralseq.load(tmp_path / "run").predict([["see", word] for word in words[400:]])
    assert sum(s.tags["tag"][1] == ("O" if n % 2 else "B-LOC") for n, s in enumerate(predicted)) >= 34
