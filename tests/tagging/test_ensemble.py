"""Taggers that decode together, and one tagger in several processes."""

import itertools

import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError, Sentence, Span, parallel
from neuralseq.cli.main import main
from neuralseq.formats.sample import load_sample
from neuralseq.tagging import HMMTagger
from neuralseq.tagging.ensemble import Ensemble

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def members(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("members")
    for model, options in (("hmm", ""), ("memm", "model.iterations=3"), ("bilstm", "encoder=none")):
        train(folder / model, f"model={model}", "target=upos", *options.split())
    return [folder / name for name in ("hmm", "memm", "bilstm")]


def test_a_path_scores_the_mean_of_its_members_log_probabilities(members):
    tokens = ["Zorblat", "walks"]
    listed = (neuralseq.load(member, k_best=400).predict([tokens])[0].k_best["upos"] for member in members)
    each = [{tuple(tags): probability for tags, probability in paths} for paths in listed]
    means = (
        torch.tensor(
            [[probabilities[path] for probabilities in each] for path in each[0]], dtype=torch.double
        )
        .log()
        .mean(1)
        .softmax(0)
    )
    expected = dict(zip(each[0], means.tolist(), strict=True))
    [sentence] = neuralseq.load(members, k_best=5).predict([tokens])
    assert tuple(sentence.tags["upos"]) == max(expected, key=expected.get)
    for tags, probability in sentence.k_best["upos"]:
        assert probability == pytest.approx(expected[tuple(tags)], rel=1e-3)


def test_is_saved_whole_and_named_on_the_command_line(members, tmp_path, capsys):
    ensemble, inputs = neuralseq.load(members), [[], *load_sample("dev")]
    neuralseq.save(ensemble, tmp_path / "model")
    assert neuralseq.load(tmp_path / "model").predict(inputs) == ensemble.predict(inputs)
    (tmp_path / "text.txt").write_text("Maria left .\n")
    main(["predict", ",".join(map(str, members)), str(tmp_path / "text.txt")])
    assert capsys.readouterr().out.split()[1::2] == ensemble.predict(["Maria left ."])[0].tags["upos"]


def test_what_cannot_be_averaged_is_refused(members, run, train, tmp_path):
    with pytest.raises(NeuralseqError, match="model 2 has other layers or tags"):
        neuralseq.load([members[0], run])
    train(tmp_path, "model=tnt", "target=upos")
    with pytest.raises(NeuralseqError, match="model 2 cannot join"):
        neuralseq.load([members[0], tmp_path])


def test_tag_schemes_that_share_their_tags_but_not_their_meaning_are_warned_of(caplog):
    bio = HMMTagger.fit([Sentence(["Ada"], spans={"tag": [Span(0, 1, "PER")]})], ["tag"], [])
    tagset = bio.description["tagset"] | {"scheme": "iob1"}
    iob1 = HMMTagger(bio.description | {"tagset": tagset}, bio.weights())
    for other, is_warned in ((bio, False), (iob1, True)):
        Ensemble([bio, other])
        assert ("tag schemes bio and iob1" in caplog.text) == is_warned


def test_workers_keep_the_order_and_read_only_a_little_ahead(run, monkeypatch):
    monkeypatch.setattr(parallel, "_TOKENS_PER_CHUNK", 100)
    model, dev = neuralseq.load(run, threshold=0.5), [*load_sample("dev"), []]
    endless = neuralseq.predict_in_parallel(model, itertools.cycle(dev), workers=2)
    assert list(itertools.islice(endless, 3 * len(dev))) == model.predict(dev * 3)
    endless.close()
