"""The corrector and the detector as a user trains and runs them."""

import json
import shutil

import pytest

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.cli.main import main
from neuralseq.spelling.recipes import CorrectorRecipe, DetectorRecipe, SpellerRecipe
from neuralseq.training.run import resolve

TEXT = """we had a piece of cake and some tea
they want peace and quiet in the world
she went outside to see the weather
thank you for the photograph of the elephant
it is a well known fact that the dog can't read
"""
WEIGHTS = "model.lm_weight=1 model.as_typed=0.6 model.new_word=0.0001 model.merger_odds=100"


@pytest.fixture(scope="module")
def folder(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spelling")
    (folder / "text.txt").write_text(TEXT * 20 + "read it\nsee it\nwant it\n")
    (folder / "errors.txt").write_text("peace*5->piece\nfoto\tphoto\t9\nphone: fone*9 phon\npeice\n")
    data = [f"data.train={folder}/text.txt", f"data.errors={folder}/errors.txt", "data.format=text"]
    train(folder / "run", "model=noisy_channel", *data, *WEIGHTS.split())
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return neuralseq.load(folder / "run")


@pytest.mark.parametrize(
    ("typed", "intended"),
    [
        ("thnak yuo for teh cake", "thank you for the cake"),
        ("we had a peace of cake", "we had a piece of cake"),
        ("they want peace and quiet", "they want peace and quiet"),
        ("the photograf of the ellefent", "the photograph of the elephant"),
        ("she went out side, thankyou!", "she went outside, thank you!"),
        ('  Thnak  you,\t"wrold" (cakee)...  ', '  Thank  you,\t"world" (cake)...  '),
        ("SHE WENT TO SEE THE WAETHER", "SHE WENT TO SEE THE WEATHER"),
        ("the dog cna’t read", "the dog can’t read"),
        *(
            (kept, kept)
            for kept in [
                "",
                "see Teh and WROLD",
                "tea4 in 10:30 http://teh.cake @teh #wrold",
                "the dog's well-known ชา",
                "x" * 500,
            ]
        ),
    ],
)
def test_corrects_words_and_nothing_else(model, typed, intended):
    assert model.predict([typed])[0].corrected == intended


def test_the_command_gives_text_line_for_line_or_ranked_suggestions(folder, tmp_path, capsys):
    (tmp_path / "in.txt").write_text("Thnak  you.\n\n\tshe wnet outside\n")
    main(["predict", str(folder / "run"), str(tmp_path / "in.txt")])
    assert capsys.readouterr().out == "Thank  you.\n\n\tshe went outside\n"
    main(["predict", str(folder / "run"), str(tmp_path / "in.txt"), "--to", "jsonl"])
    [error] = json.loads(capsys.readouterr().out.splitlines()[2])["correction_spans"]
    assert (tmp_path / "in.txt").read_text()[error["start_char"] : error["end_char"]] == "wnet"
    probabilities = [suggestion["probability"] for suggestion in error["suggestions"]]
    assert [suggestion["text"] for suggestion in error["suggestions"]][:2] == ["went", "want"]
    assert probabilities == sorted(probabilities, reverse=True)
    main(["predict", str(folder / "run"), str(tmp_path / "in.txt"), "-o", str(tmp_path / "out.jsonl")])
    [span] = neuralseq.read(tmp_path / "out.jsonl")[2].spans["correction"]
    assert [probability for _, probability in span.suggestions] == probabilities


@pytest.mark.parametrize(("separator", "split"), [("\t", "thank you"), (" ", "thank_you")])
def test_a_column_file_gets_the_corrected_words(folder, tmp_path, capsys, separator, split):
    words = {"she": "she", "wnet": "went", "out": "outside", "side": "_", ",": ",", "thankyou": split}
    (tmp_path / "in.conll").write_text("".join(f"{word}{separator}O\n" for word in words) + "\n")
    main(["predict", str(folder / "run"), str(tmp_path / "in.conll")])
    rows = [line.split(separator) for line in capsys.readouterr().out.splitlines() if line]
    assert rows == [[word, "O", intended] for word, intended in words.items()]


def test_added_words_are_kept_and_suggested(folder, tmp_path, capsys):
    (tmp_path / "words.txt").write_text("cakey\nzeppelin\n")
    (tmp_path / "in.txt").write_text("a piece of cakey and the zepelin\n")
    main(["predict", str(folder / "run"), str(tmp_path / "in.txt"), "--words", str(tmp_path / "words.txt")])
    assert capsys.readouterr().out == "a piece of cakey and the zeppelin\n"


@pytest.mark.slow
def test_a_result_is_the_same_alone_as_in_a_batch_and_after_moving(folder, model, tmp_path):
    shutil.copytree(folder / "run/model", tmp_path / "moved")
    inputs = [["teh"], [], ["out", "side"] * 1500, ["ฉัน", "🙂", " ", "", "helo,"], ["out"]]
    together, moved = model.predict(inputs), neuralseq.load(tmp_path / "moved")
    assert len(together[2].spans["correction"]) == 1500
    assert together == [moved.predict([tokens])[0] for tokens in inputs]
    assert not neuralseq.load(folder / "run", threshold=1.0).predict(["thy"])[0].spans["correction"]


def test_trains_on_counts_and_tunes_on_held_out_pairs(train, tmp_path):
    (tmp_path / "words.txt").write_text("word,count\nThe,500\nthe,500\ncake,20\npiece,10\npeace,30\nof,400\n")
    (tmp_path / "bigrams.txt").write_text("piece of 90\nof cake 50\npeace the 10\n")
    (tmp_path / "errors.dat").write_text("$the\nteh\nhte\nthw\n$cake\ncaek\nckae\n")
    data = [
        f"data.{key}={tmp_path}/{name}"
        for key, name in (("train", "words.txt"), ("bigrams", "bigrams.txt"), ("errors", "errors.dat"))
    ]
    metrics = train(tmp_path / "run", "model=noisy_channel", *data)
    model = neuralseq.load(tmp_path / "run")
    assert metrics["dev"]["layers"]["correction"]["top1"] == 100
    assert model.language.counts[0] == 1000
    assert len(model.language.bigrams) == 3
    assert model.predict(["peice of caek"])[0].corrected == "piece of cake"
    (tmp_path / "bigrams.txt").write_text("piece of 90\ncake 50\n")
    with pytest.raises(NeuralseqError, match="line 2: expected 2 words and a count"):
        train(tmp_path / "again", "model=noisy_channel", *data)


def test_where_all_nouns_have_capitals_they_are_corrected_too(train, tmp_path):
    (tmp_path / "text.txt").write_text("der Hund sieht die Katze\nwir essen den Kuchen im Garten\n" * 20)
    train(tmp_path / "run", "model=noisy_channel", f"data.train={tmp_path}/text.txt", "data.format=text")
    assert (
        neuralseq.load(tmp_path / "run").predict(["der Hund sieht die Kazte"])[0].corrected.endswith("Katze")
    )


@pytest.fixture(scope="module")
def detector(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("detector")
    quick = "trainer.max_epochs=2 channel.copies=3 optimizer.learning_rate=0.02 encoder.size=16"
    metrics = train(folder, "model=error_detector", "schedule.batch_tokens=200", *quick.split())
    figures = metrics["dev"]["layers"]["tag"]
    assert figures["f05"] > 30
    assert figures["gini"] > 60
    return folder


@pytest.mark.slow
def test_the_detector_flags_what_passes_its_threshold(detector):
    tokens = ["the", "cmopany", "opened", "a", "factory"]
    assert neuralseq.load(detector).description["heads"][0]["threshold"] != 0.5
    for threshold, tag in ((0.0, "i"), (1.0, "c")):
        assert neuralseq.load(detector, threshold=threshold).predict([tokens])[0].tags["tag"] == [tag] * 5


@pytest.mark.slow
def test_two_stages(detector, train, tmp_path):
    metrics = train(tmp_path, "model=noisy_channel", f"model.detector={detector}")
    figures = metrics["dev"]["layers"]["correction"]
    assert figures["wer_after"] < 0.7 * figures["wer_before"]
    for threshold, expected in ((0, "the company"), (1, "teh company")):
        [sentence] = neuralseq.load(tmp_path, detector_threshold=threshold).predict(["teh company"])
        assert sentence.corrected == expected
    with pytest.raises(NeuralseqError, match="not a model=error_detector"):
        train(tmp_path / "again", "model=noisy_channel", f"model.detector={tmp_path}")


@pytest.mark.slow
def test_the_detector_learns_labelled_tokens_and_names_other_labels(train, tmp_path):
    (tmp_path / "good.tsv").write_text("he\tc\ngo\ti\n\nhe\tc\ngoes\tc\n\n" * 20)
    (tmp_path / "bad.tsv").write_text("he\t0\ngo\t1\n\n" * 20)
    quick = [
        "model=error_detector",
        "encoder=none",
        "optimizer.learning_rate=0.05",
        "schedule.batch_tokens=8",
    ]
    assert train(tmp_path / "a", *quick, f"data.train={tmp_path}/good.tsv")["dev"]["score"] == 100
    with pytest.raises(
        NeuralseqError, match=r"'c' \(correct\) and 'i' \(incorrect\), but layer 'tag' has 0, 1"
    ):
        train(tmp_path / "b", *quick, f"data.train={tmp_path}/bad.tsv")


@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("noisy_channel", CorrectorRecipe),
        ("seq2seq_speller", SpellerRecipe),
        ("error_detector", DetectorRecipe),
    ],
)
def test_an_unmarked_sentence_among_marked_ones_is_correct(settings, file, tmp_path, name, recipe):
    marked = {"tokens": ["teh", "cake"], "correction_spans": [{"start": 0, "end": 1, "label": "the"}]}
    path = file(f"{json.dumps(marked)}\n{json.dumps({'tokens': ['a', 'cake']})}\n", "text.jsonl")
    config = resolve(settings(tmp_path / "run", f"model={name}", f"data.train={path}", f"data.dev={path}"))
    dev = recipe(config, neuralseq.load).prepare().splits.dev
    assert [sentence.spans["correction"] for sentence in dev] == [[neuralseq.Span(0, 1, "the")], []]


def test_a_detector_with_no_errors_in_dev_is_warned_of(settings, tmp_path, caplog):
    (tmp_path / "train.tsv").write_text("he\tc\ngo\ti\n\n" * 2)
    (tmp_path / "dev.tsv").write_text("he\tc\ngoes\tc\n\n" * 2)
    data = [f"data.{name}={tmp_path}/{name}.tsv" for name in ("train", "dev")]
    config = resolve(settings(tmp_path, "model=error_detector", *data))
    DetectorRecipe(config, neuralseq.load).read_splits()
    assert "dev has no errors" in caplog.text
