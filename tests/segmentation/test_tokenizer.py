"""A tokenizer learns sentences, tokens and multiword tokens from a small invented treebank."""

import json
import pickle
import random
import unicodedata
from itertools import cycle, islice

import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.cli.main import main
from neuralseq.evaluation.terminal import describe
from neuralseq.segmentation import boundaries, tokenizer

pytestmark = pytest.mark.slow

NOUNS = ["café", "pain", "thé", "vin", "Hà Nội", "riz"]
TEXT = "Il parle du café. Il boit du thé, l'ami.\nLe vin Il aime Hà\nNội.\n\nDu riz"
WORDS = [
    ["Il", "parle", "de", "le", "café", "."],
    ["Il", "boit", "du", "thé", ",", "l'", "ami", "."],
    ["Le", "vin"],
    ["Il", "aime", "Hà Nội", "."],
    ["De", "le", "riz"],
]


def conllu(tokens):
    """Return the lines of a sentence. `~` ends a token with no space after it, and `=` precedes its words."""
    lines, number = [], 1
    for token in tokens:
        form, *words = token.removesuffix("~").split("=")
        misc = "SpaceAfter=No" if token.endswith("~") else "_"
        rows = [
            (
                f"{number}-{number + len(words) - 1}" if words else number,
                form,
                "_" if words else "X" * len(form),
                misc,
            )
        ]
        rows += [(number + n, word, "X", "_") for n, word in enumerate(words)]
        lines += ["\t".join([str(i), form, "_", tag, *"_____", misc]) for i, form, tag, misc in rows]
        number += len(words) or 1
    return "\n".join(lines) + "\n\n"


@pytest.fixture(scope="module")
def folder(train, tmp_path_factory):
    folder, generator, blocks = tmp_path_factory.mktemp("tokenizer"), random.Random(0), []
    for _ in range(300):
        noun, verb = generator.choice(NOUNS), "".join(generator.choices("bdfgkmpt", k=4)) + "a"
        patterns = [
            ["Il", "parle", "du=de=le", f"{noun}~", "."],
            ["Il", "boit", "du", f"{noun}~", ",", "l'~", "ami~", "."],
            ["Il", "aime", f"{noun}~", "."],
            ["Il", f"{verb}que={verb}=que", f"{noun}~", "."],
            ["Le", noun],
            ["Du=De=le", noun],
        ]
        blocks.append(conllu(generator.choice(patterns)))
    (folder / "train.conllu").write_text("".join(blocks), encoding="utf-8")
    train(folder / "run", "model=tokenizer", f"data.train={folder / 'train.conllu'}", "model.hash_bits=16")
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return neuralseq.load(folder / "run")


def tokens_of(sentences):
    return [sentence.tokens for sentence in sentences]


def facts(sentences):
    return [(s.tokens, s.offsets, s.multiword_tokens, s.text_start) for s in sentences]


def test_finds_sentences_words_and_multiword_tokens_in_context(model, folder):
    sentences = model.predict(TEXT)
    assert tokens_of(sentences) == WORDS
    [span] = sentences[0].multiword_tokens
    assert (span.start, span.end, span.label) == (2, 4, "du")
    assert sentences[0].offsets == [(0, 2), (3, 8), (9, 11), (9, 11), (12, 16), (16, 17)]
    assert [TEXT[a:b] for a, b in model.splitter.sentences(TEXT)][2:] == [
        "Le vin",
        "Il aime Hà\nNội.",
        "Du riz",
    ]
    assert model.splitter.words(["Du riz", ""]) == [[(0, 2), (3, 6)], []]
    assert json.loads((folder / "run" / "metrics.json").read_text())["dev"]["score"] > 99


def test_a_new_multiword_token_is_cut_at_its_split_points(model):
    [sentence] = model.predict(["Il tombaque riz."])
    assert sentence.tokens == ["Il", "tomba", "que", "riz", "."]
    assert sentence.offsets[1:3] == [(3, 8), (8, 11)]
    assert [span.label for span in sentence.multiword_tokens] == ["tombaque"]


def test_typography_changes_no_decision(model):
    def typed(text):
        return unicodedata.normalize("NFD", text).replace("'", "’").replace("pain", "pa\xadin")

    found = model.predict(typed(TEXT).replace("Il ", "Il\xa0 ").replace("\n\n", "\r\n \r\n"))
    assert tokens_of(found) == [list(map(typed, words)) for words in WORDS]


def test_only_white_space_is_lost_and_offsets_select_the_tokens(model):
    generator = random.Random(1)
    pieces = [*"ab.'É \n\t\r\xa0\u200b\u200d\u0301\ufeff\0\x85\u2029\ud800字🇫🇷👍🏽", "du ", "Hà", "que"]
    for size in range(80):
        text = "".join(generator.choices(pieces, k=size))
        for sentences in (model.predict(text), model.predict([text])):
            covered = [text[a:b] for s in sentences for a, b in dict.fromkeys(s.offsets)]
            assert "".join("".join(covered).split()) == "".join(text.split())
            assert all(token and token == token.strip() for s in sentences for token in s.tokens)


def test_lines_and_tokenised_input_are_not_split(model, file):
    assert tokens_of(model.predict(["Il aime riz. Le vin", " "])) == [
        ["Il", "aime", "riz", ".", "Le", "vin"],
        [],
    ]
    given = ["Il", "parle", "du", "café."]
    assert tokens_of(model.predict([given, Sentence(given)])) == [given, given]
    spaced = neuralseq.read(file("Il parle du café.\n"), split="spaces", splitter=model.splitter)
    assert tokens_of(model.predict(spaced)) == [given]


def test_windows_batches_and_files_give_the_same_result(model, file, monkeypatch):
    text = "\n".join([TEXT] * 20)
    whole, lines = facts(model.predict(text)), [*text.split("\n")[:8], text]
    alone = [fact for line in lines for fact in facts(model.predict([line]))]
    monkeypatch.setattr(boundaries, "WINDOW_CHARACTERS", 37)
    assert facts(model.predict(text)) == facts(model.splitter.split_stream(iter(text))) == whole
    assert facts(model.predict(lines)) == alone
    read = neuralseq.read(file(text.replace("\n", "\r\n")), split="sentences", splitter=model.splitter)
    assert facts(read) == whole
    assert [sentence.source.line for sentence in read[:6]] == [1, 1, 2, 2, 5, 6]


def test_endless_text_is_read_lazily_and_an_endless_sentence_is_cut(model, monkeypatch, caplog):
    monkeypatch.setattr(tokenizer, "_LONGEST_SENTENCE", 50)
    sentences = islice(model.splitter.split_stream(cycle(["boit du "])), 3)
    assert [len(sentence) for sentence in sentences] == [50] * 3
    assert "no sentence ends within 50 words" in caplog.text


def test_exceptions_overrule_the_tagger_and_are_saved(folder, file, tmp_path):
    listed = file("thé, l’ami\n\nriz.\ncafé\tca\tfé\nvin\tvi\tnum\ndu\nIl a\nB-52\tB\t-\t52\n")
    neuralseq.save(neuralseq.load(folder / "run", exceptions=listed), tmp_path / "saved")
    model = neuralseq.load(tmp_path / "saved")
    sentences = model.predict("Il parle du cafe\u0301. Il boit du thé,\nl'ami. Il aime riz. Il aime vin.")
    assert tokens_of(sentences) == [
        ["Il", "parle", "du", "ca", "fe\u0301", "."],
        ["Il", "boit", "du", "thé, l'ami", "."],
        ["Il", "aime", "riz.", "Il", "aime", "vi", "num", "."],
    ]
    assert [[span.label for span in s.multiword_tokens] for s in sentences] == [[], [], ["vin"]]
    assert tokens_of(model.predict(["B-52", "Du riz", "Le VIN"])) == [
        ["B", "-", "52"],
        WORDS[4],
        ["Le", "VIN"],
    ]


def test_another_model_carries_it(folder, train, file, tmp_path, capsys):
    data = f"data.train={folder / 'train.conllu'}"
    train(tmp_path / "tagger", "model=most_frequent", data, f"segmenter={folder / 'run'}")
    carrier = neuralseq.load(tmp_path / "tagger")
    assert tokens_of(carrier.predict(TEXT)) == tokens_of(
        pickle.loads(pickle.dumps(carrier.splitter)).split(TEXT)
    )
    capsys.readouterr()
    main(["predict", str(tmp_path / "tagger"), str(file(TEXT)), "--split", "sentences", "--to", "conllu"])
    written = capsys.readouterr().out
    assert "# text = Il parle du café.\n" in written
    assert "\n3-4\tdu\t" in written
    assert tokens_of(neuralseq.read(file(written, "out.conllu"))) == WORDS


def test_learns_from_columns_with_no_text_and_no_spaces(train, file, tmp_path):
    generator = random.Random(0)
    words = ["我们", "喜欢", "茶", "他", "图书馆"]
    blocks = ("".join(f"{w}\tX\n" for w in [*generator.choices(words, k=4), "。"]) for _ in range(60))
    train(
        tmp_path / "run", "model=tokenizer", f"data.train={file(chr(10).join(blocks))}", "model.hash_bits=14"
    )
    found = neuralseq.load(tmp_path / "run").predict("他喜欢图书馆。我们喜欢茶。")
    assert tokens_of(found) == [["他", "喜欢", "图书馆", "。"], ["我们", "喜欢", "茶", "。"]]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("target=upos", "takes no target"),
        ("model.dropout=1", "from 0 to 0.9"),
        ("model.epochs=0", "at least 1"),
    ],
)
def test_wrong_settings_are_refused(train, tmp_path, setting, message):
    with pytest.raises(NeuralseqError, match=message):
        train(tmp_path / "run", "model=tokenizer", setting)


def test_the_paragraphs_of_a_file_are_marked(model, file):
    sentences = neuralseq.read(file(TEXT + "\u2029Le vin"), split="sentences", splitter=model.splitter)
    assert [s.source.starts_paragraph for s in sentences] == [True, False, False, False, True, True]


def test_a_tokenizer_is_not_shown_scores_for_tags_and_trees(model, file):
    gold = neuralseq.read(file(conllu(["Le", "vin"]), "gold.conllu"))
    shown = describe(neuralseq.evaluate(model, gold, raw_text=True))
    assert [line.split()[0] for line in shown.splitlines()[-3:]] == ["Tokens", "Sentences", "Words"]
