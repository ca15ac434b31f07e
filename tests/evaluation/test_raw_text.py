"""Scoring a system that found its own sentences and tokens, against counts by hand."""

import re

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.evaluation.running_text import running_text
from neuralseq.evaluation.scorer import evaluate, score
from neuralseq.evaluation.terminal import describe
from neuralseq.formats.sample import load_treebank
from neuralseq.tagging.markov.tnt import TnT


def parsed(text, multiword=()):
    """A sentence from items such as `vient/VERB/0/root`."""
    tokens, upos, heads, relations = map(list, zip(*(item.split("/") for item in text.split()), strict=True))
    heads = list(map(int, heads))
    return Sentence(tokens, {"upos": upos}, heads=heads, relations=relations, multiword_tokens=multiword)


GOLD = [
    parsed(
        "Il/PRON/2/nsubj vient/VERB/0/root de/ADP/5/case le/DET/5/det port/NOUN/2/obl", (Span(2, 4, "du"),)
    ),
    parsed("Oui/INTJ/0/root !/PUNCT/1/punct"),
]
GUESS = [
    parsed(
        "Il/PRON/2/nsubj vient/NOUN/0/root du/ADP/4/case port/NOUN/3/obl Oui/INTJ/2/dep !/PUNCT/5/punct",
    )
]


def counts(row):
    return row["correct"], row["predicted"], row["gold"]


def test_other_tokens_are_aligned_without_being_asked():
    scores = score(GOLD, GUESS, target=["upos", "dependencies"])
    table = scores["conll18"]
    assert [counts(table[name]) for name in ("Tokens", "Sentences", "Words", "UPOS", "LAS")] == [
        (6, 6, 6),
        (0, 1, 2),
        (5, 6, 7),
        (4, 6, 7),
        (3, 6, 7),
    ]
    assert (scores["layers"]["upos"]["accuracy"], scores["layers"]["dependencies"]["las"]) == (80, 60)
    assert scores["score"] == pytest.approx((table["UPOS"]["f1"] + table["LAS"]["f1"]) / 2)
    lines = [line.split() for line in describe(scores).splitlines()]
    assert ["LAS", "50.00", "42.86", "46.15", "60.00"] in lines
    assert ["Words", "83.33", "71.43", "76.92"] in lines
    assert "only the 5 aligned words" in describe(scores)


def test_the_same_tokens_get_the_table_only_on_request():
    plain, asked = score(GOLD, GOLD), score(GOLD, GOLD, raw_text=True)
    assert {row["f1"] for row in asked.pop("conll18").values()} == {100}
    assert asked == plain


def test_a_tokenizer_alone_is_scored_by_its_words():
    guess = [Sentence(["Il", "vient"]), Sentence(["du", "port", "Oui"]), Sentence(["!"])]
    scores = score(GOLD, guess)
    assert (scores["layers"], scores["score"]) == ({}, pytest.approx(100 * 10 / 13))
    bare = [Sentence(s.tokens, multiword_tokens=s.multiword_tokens) for s in GOLD]
    assert score(GOLD, bare, raw_text=True)["score"] == 100


def test_no_word_in_common():
    scores = score([parsed("ab/X/0/root")], [parsed("a/X/0/root b/X/1/dep")], target=["upos", "dependencies"])
    assert scores["score"] == scores["conll18"]["LAS"]["f1"] == 0


def test_spans_are_compared_by_their_characters():
    gold = [
        Sentence(["U.S.", "and", "Oslo", "-", "based"], {"tag": ["B-LOC", "O", "B-LOC", "O", "O"]}),
        Sentence(["St.", " ", "Ives", "x", "y"], {"tag": ["B-LOC", "I-LOC", "I-LOC", "O", "?"]}),
    ]
    guess = [
        Sentence(
            ["U.S", ".", "and", "Oslo-based", "St."], {"tag": ["B-LOC", "I-LOC", "O", "B-LOC", "B-LOC"]}
        ),
        Sentence(["Ives", "x", "y"], {"tag": ["B-LOC", "O", "B-PER"]}),
    ]
    scores = score(gold, guess)
    assert counts(scores["layers"]["tag"]) == (1, 4, 3)
    assert scores["score"] == scores["layers"]["tag"]["f1"]
    assert list(scores["conll18"]) == ["Tokens", "Sentences", "Words"]


def test_labels_of_whole_sentences_are_left_out_with_a_warning(caplog):
    scores = score([Sentence(["a", "b"], label="x")], [Sentence(["ab"], label="x")])
    assert scores["layers"] == {}
    assert "label is not scored" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ilvient du pont Oui !", "token 3 is 'pont', but 'port' in sentence 'Il vient de le port'"),
        ("Il vient de le port Oui !", "token 3 is 'de', but 'du'"),
        ("Il vient du port", "ends early: token 1 is missing, but 'Oui' in sentence 'Oui !'"),
        ("Il vient du port Oui ! !", "token 7 is '!', but the gold text has ended"),
    ],
)
def test_another_text_is_refused(text, message):
    with pytest.raises(NeuralseqError, match=re.escape(message)):
        score(GOLD, [Sentence(text.split())])


def test_a_sentence_with_a_blank_field_is_scored(tmp_path):
    neuralseq.write(
        [parsed("Ilvientduport/X/0/root"), parsed("Oui/_/0/root !/_/1/punct")], tmp_path / "a.conllu"
    )
    scores = score(GOLD, neuralseq.read(tmp_path / "a.conllu"), target="upos")
    assert (scores["layers"]["upos"]["accuracy"], scores["layers"]["upos"]["tokens"]) == (0, 2)


def test_running_text(tmp_path):
    def row(number, form, misc="_"):
        return "\t".join([str(number), form, *"_______", misc]) + "\n"

    blocks = [
        "# newdoc\n" + row(1, "A", "SpaceAfter=No") + row(2, "."),
        row("1-2", "du", "SpaceAfter=No") + row(1, "de") + row(2, "le"),
        "# text = b  c\n" + row(1, "b") + row(2, "c", "SpaceAfter=No"),
        "# newpar id = 2\n" + row(1, "d"),
        "# newdoc id = 2\n" + row(1, "e"),
    ]
    (tmp_path / "a.conllu").write_text("\n".join(blocks) + "\n")
    assert running_text(neuralseq.read(tmp_path / "a.conllu")) == "A. dub  c\n\nd\n\ne"
    assert running_text([*GOLD, Sentence([]), Sentence(["x"], document="2")]) == "Il vient du port Oui !\n\nx"


def test_evaluate_gives_the_model_the_raw_text():
    gold = load_treebank("dev")
    model = TnT.fit(gold, ["upos"], [], candidates=4, smoothing=0.5)
    scores = evaluate(model, gold, raw_text=True)
    guess = model.predict(" ".join(sentence.text for sentence in gold))
    assert scores == score(gold, guess, target="upos", vocabulary=model.vocabulary, raw_text=True)
    assert scores["conll18"]["UPOS"]["f1"] == pytest.approx(scores["score"])
    assert 90 < scores["score"] <= 100


def test_the_report_shows_errors_in_tokens_sentences_and_lemmas(tmp_path):
    def lemmatized(text, lemmas, **more):
        return Sentence(text.split(), {"lemma": lemmas.split()}, **more)

    gold = [
        lemmatized("ו שלום <script> ran", "ו שלום x run", multiword_tokens=(Span(0, 2, "ושלום"),)),
        lemmatized("a b cd e", "a b cd e"),
    ]
    guess = [lemmatized("ושלום <script > ran ab", "x x x ran x"), lemmatized("c de", "c de")]
    neuralseq.write_report(tmp_path / "page.html", gold, guess)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<script" not in page
    rows = [re.sub("<[^>]+>", "", row.replace("</td>", ";")) for row in page.splitlines()]
    for start in (
        "1;expansion;ו + שלום;ושלום;",
        "1;split;&lt;script&gt;;&lt;script | &gt;;",
        "1;merged;a | b;ab;",
        "1;shifted;cd | e;c | de;",
        "1;missed;end;–;ו שלום &lt;script&gt; ran a b cd e sentence 1",
        "1;spurious;–;end;ו שלום &lt;script&gt; ran a b cd e sentence 2",
        "1;type;run;ran;ו שלום &lt;script&gt; ran sentence 1",
    ):
        assert any(row.startswith(start) for row in rows), start
    assert "<u><mark>ran</mark></u>" in page
    assert "Confusion of labels" not in page
