"""The lemma head, alone and in a trained model, and a user's own lemmas."""

import pytest
import torch

import neuralseq
from neuralseq import Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.sample import load_treebank
from neuralseq.morphology import lemmas, read_lemmas
from neuralseq.morphology.lemmas import LemmaHead

SAW = Sentence(["saw", "saw", "cats"], {"upos": ["VERB", "NOUN", "NOUN"], "lemma": ["see", "saw", "cat"]})
SMALL = ("encoder.size=32", "schedule.batch_tokens=200", "trainer.max_epochs=3")


def head_for(*corpus, **options):
    torch.manual_seed(0)
    return LemmaHead(input_size=2, **LemmaHead.survey(corpus, layer="lemma", **options)).eval()


def loss_of(head, sentence):
    gold = head.collate([head.example(sentence)])
    return head.loss(torch.ones(1, len(sentence), 2), torch.ones(1, len(sentence), dtype=torch.bool), gold)


def predict(head, words, upos=None, predicted=("upos",)):
    sentence = Sentence(words, {"upos": upos} if upos else {}, predicted=predicted)
    with torch.no_grad():
        head.annotate(torch.ones(1, len(words), 2), torch.ones(1, len(words), dtype=torch.bool), [sentence])
    return sentence.tags["lemma"]


def test_the_dictionary_uses_predicted_tags_but_not_those_of_the_input():
    head = head_for(SAW)
    assert predict(head, SAW.tokens, SAW.tags["upos"]) == ["see", "saw", "cat"]
    assert predict(head, SAW.tokens, SAW.tags["upos"], predicted=()) == predict(head, SAW.tokens)


def test_an_unknown_gold_lemma_is_not_learned():
    corpus = Sentence(["dogs", "birds", "_", "?"], {"lemma": ["_", "?", "_", "?"]})
    assert [row[0] for row in LemmaHead.survey([corpus], layer="lemma")["dictionary"]] == ["?", "_"]
    unknown = Sentence(["dogs"], {"lemma": ["_"]})
    assert loss_of(head_for(corpus), unknown).item() == pytest.approx(0, abs=1e-6)
    with pytest.raises(DataError, match="nothing to learn"):
        head_for(unknown)


def test_fine_tuning_warns_of_new_lemmas(caplog):
    head = head_for(SAW)
    head.grown([SAW, Sentence(["Cats", "dogs"], {"lemma": ["Cat", "_"]})], {})
    assert not caplog.text
    head.grown([Sentence(["cats", "mice", "mice"], {"lemma": ["feline", "mouse", "mouse"]})], {})
    assert "leaves out 3 tokens of layer 'lemma'" in caplog.text
    assert "such as 'mice' with the lemma 'mouse'" in caplog.text


def test_every_word_gets_a_lemma():
    words = ["", " ", "s", "ß", "İ", "😀", "ไทย", "a b", "x" * 5000]
    assert all(predict(head_for(SAW), words))


def test_the_cache_is_bounded(monkeypatch):
    head, words = head_for(SAW), [f"word{n}s" for n in range(20)]
    expected = predict(head_for(SAW), words)
    monkeypatch.setattr(lemmas, "_CACHED_WORDS", 4)
    assert predict(head, words) == expected
    assert len(head._cache) <= 4


@pytest.mark.slow
def test_known_lemmas_decide_between_scripts_that_look_alike():
    stems = [a + b + c for a in "bdfg" for b in "aeiou" for c in "lmnr"]
    lemma_of = {stem: stem + ("us", "a")[n * 7 % 3 == 0] for n, stem in enumerate(stems)}
    pairs = [(stem + ending, lemma_of[stem]) for stem in stems for ending in ("is", "orum")]
    pairs += [(stem + "ibus", lemma_of[stem]) for stem in stems[::2]]
    corpus = Sentence([word.title() for word, _ in pairs], {"lemma": [lemma for _, lemma in pairs]})
    head = head_for(corpus).train()
    optimizer = torch.optim.Adam(head.parameters(), 0.05)
    for _ in range(25):
        optimizer.zero_grad()
        loss_of(head, corpus).backward()
        optimizer.step()
    assert predict(head.eval(), [f"{stem}ibus".title() for stem in stems[1::2]]) == [
        lemma_of[s] for s in stems[1::2]
    ]


def test_a_users_entries_come_first_and_the_most_specific_wins():
    head = head_for(SAW, lemmas=[["cats", "feline"], ["cats", "VERB", "cat about"], ["us", "we"]])
    words, tags = ["Cats", "cats", "cats", "US"], ["NOUN", "VERB", "NOUN", "PROPN"]
    assert predict(head, words, tags)[:3] == ["feline", "cat about", "feline"]
    assert predict(head, words, tags)[3] != "we"
    assert predict(head, words)[:3] == ["feline"] * 3


@pytest.mark.parametrize("entries", ["lemmas.tsv", ["ab"], [["a"]], [["a", ""]], {"a": 1}, {"a": "b\tc"}])
def test_malformed_entries_are_refused(entries):
    with pytest.raises(ConfigError, match="lemmas"):
        head_for(SAW, lemmas=entries)


def test_a_file_of_lemmas_is_read(file):
    text = "\ufeff# Mine\r\nmice\tmouse\r\n\r\nsaw\tVERB\tsee\r\n"
    text += "#tags\t_\t#tag\r\nad hocs \tad hoc\r\nmice\tmouse"
    expected = [["mice", "mouse"], ["saw", "VERB", "see"], ["#tags", "#tag"], ["ad hocs", "ad hoc"]]
    assert read_lemmas(file(text)) == expected


@pytest.mark.parametrize("line", ["geese goose", "geese\t", "a\tb\tc\td", "geese\tNOUN\t", "mice\trat"])
def test_a_bad_line_of_lemmas_is_named(file, line):
    with pytest.raises(DataError, match=r"data\.txt, line 2: "):
        read_lemmas(file(f"mice\tmouse\n{line}\n"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [["features=[upos]"], ["target=upos", "+heads.feats.name=features", "+heads.lemma.sees=[upos,feats]"]],
)
def test_a_model_learns_lemmas_and_keeps_a_users_entries(train, tmp_path, overrides):
    train(tmp_path / "run", "model=bilstm", "+heads.lemma.name=lemma", *overrides, *SMALL)
    model, gold = neuralseq.load(tmp_path / "run", lemmas={"the": "THE"}), load_treebank("dev")
    assert neuralseq.evaluate(neuralseq.load(tmp_path / "run"), gold)["layers"]["lemma"]["accuracy"] > 90
    neuralseq.save(model, tmp_path / "copy")
    predicted = neuralseq.load(tmp_path / "copy").predict([*gold, []])
    assert predicted == model.predict([*gold, []])
    pairs = (pair for s in predicted for pair in zip(s.tokens, s.tags["lemma"], strict=True))
    assert {lemma for word, lemma in pairs if word == "the"} == {"THE"}
    assert all(0 < value <= 1 for s in predicted for value in s.confidences["lemma"])


@pytest.mark.parametrize("entry", ["l'été", "l’e\u0301te\u0301"])
def test_a_users_entry_matches_in_any_typography(entry):
    words = ["L’été", "l'été", "l’e\u0301te\u0301", "l'é\xadté"]
    assert predict(head_for(SAW, lemmas={entry: "summer"}), words) == ["summer"] * 4
