"""Words are learned from characters, and another model carries that to raw text."""

import json
import random
import shutil

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.cli.main import main
from neuralseq.segmentation.characters import as_characters, characters_of, tagged_words

pytestmark = pytest.mark.slow

WORDS = {
    "ฉัน": "PRON",
    "เขา": "PRON",
    "กิน": "VERB",
    "ชอบ": "VERB",
    "ข้าว": "NOUN",
    "น้ำ": "NOUN",
    "มะม่วง": "NOUN",
}
QUICK = "trainer.max_epochs=4 schedule.batch_tokens=150 optimizer.learning_rate=0.02 encoder.size=16"


@pytest.fixture(scope="module")
def treebank(tmp_path_factory):
    path, generator, lines = tmp_path_factory.mktemp("thai") / "train.conllu", random.Random(0), []
    for _ in range(100):
        for number, word in enumerate(generator.choices(list(WORDS), k=5), 1):
            spacing = generator.choice(["SpaceAfter=No"] * 4 + ["_"])
            lines.append("\t".join([str(number), word, "_", WORDS[word], *"_____", spacing]))
        lines.append("")
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(
    scope="module", params=[f"model=segmenter {QUICK}", "model=crf target=words model.iterations=20"]
)
def segmenter(request, train, treebank, tmp_path_factory):
    folder = tmp_path_factory.mktemp("segmenter")
    assert train(folder, f"data.train={treebank}", *request.param.split())["dev"]["score"] == 100
    return folder


def test_segments_text(segmenter, tmp_path, capsys):
    (tmp_path / "raw.txt").write_text("ฉันกินข้าว เขาชอบน้ำ\n\nมะม่วง\n")
    main(["predict", str(segmenter), str(tmp_path / "raw.txt")])
    assert capsys.readouterr().out == "ฉัน กิน ข้าว เขา ชอบ น้ำ\n\nมะม่วง\n"
    [sentence] = neuralseq.load(segmenter).predict([" เขากิน"])
    assert (sentence.tokens, sentence.offsets) == (["เขา", "กิน"], [(1, 4), (4, 7)])


def test_a_tagger_carries_it(segmenter, train, treebank, tmp_path, capsys):
    shutil.copytree(segmenter / "model", tmp_path / "own")
    train(
        tmp_path / "run",
        f"data.train={treebank}",
        f"segmenter={tmp_path}/own",
        "embedders=[word]",
        *QUICK.split(),
    )
    shutil.rmtree(tmp_path / "own")
    (tmp_path / "raw.txt").write_text("ฉันชอบมะม่วง\n")
    neuralseq.save(neuralseq.load(tmp_path / "run/checkpoints/last.ckpt"), tmp_path / "again")
    for place in ("run", "again"):
        main(["predict", str(tmp_path / place), str(tmp_path / "raw.txt"), "--to", "jsonl"])
        record = json.loads(capsys.readouterr().out)
        assert (record["upos"], record["offsets"]) == (["PRON", "VERB", "NOUN"], [[0, 3], [3, 6], [6, 12]])


def test_is_lent_to_any_model_and_only_a_segmenter_will_do(segmenter, run, train, tmp_path):
    assert neuralseq.load(run, segmenter=segmenter).predict("เขากินข้าว")[0].tokens == ["เขา", "กิน", "ข้าว"]
    with pytest.raises(NeuralseqError, match="predicts tag, not words"):
        neuralseq.load(run, segmenter=run)
    with pytest.raises(NeuralseqError, match="'words' is learned alone"):
        train(tmp_path, "target=[words,upos]")


def test_no_character_is_lost_whatever_the_tagger_says():
    generator = random.Random(0)
    for _ in range(200):
        text = "".join(generator.choices("ab \u0301\u200d\t", k=10))
        characters = characters_of(text)
        edges = sorted(generator.sample(range(len(characters) + 1), k=min(4, len(characters) + 1)))
        characters.spans["words"] = [
            Span(a, b, "word") for a, b in zip(edges[::2], edges[1::2], strict=False)
        ]
        words = [text[start:end] for start, end in tagged_words(characters)]
        assert "".join("".join(words).split()) == "".join(text.split())
        assert all(word == word.strip() != "" for word in words)


def test_blank_tokens_are_no_words_and_a_word_may_hold_a_space():
    characters = as_characters(Sentence(["Hà Nội", " ", "là"]))
    assert characters.spans["words"] == [Span(0, 6, "word"), Span(7, 9, "word")]
