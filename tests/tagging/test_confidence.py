"""The probabilities of spans against enumeration, and what is done with them."""

import itertools
import json
from collections import Counter
from functools import cache

import pytest
import torch

import neuralseq
from neuralseq import CRF, Chain, Sentence
from neuralseq.cli.main import main
from neuralseq.corpus.schemes import Scheme, read_spans
from neuralseq.formats.sample import load_sample
from neuralseq.tagging.decoding import Decoding, ScoredBatch, fit_temperature
from neuralseq.tagging.tagset import TagSet


@pytest.fixture(params=[True, False], ids=["kernel", "torch"])
def with_and_without_kernels(request, monkeypatch):
    for module in ("dispatch", "spans"):
        monkeypatch.setattr(f"neuralseq.structures.chain.{module}.use_kernels", lambda *_: request.param)


@cache
def all_paths(scheme, length):
    """Return every path over the labels A and B, and for each path its spans and its BIO tags."""
    tagset = TagSet("tag", Scheme.named(scheme).tags(["A", "B"]), scheme)
    paths = list(itertools.product(range(len(tagset)), repeat=length))
    readings = [(read_spans([tagset.tags[n] for n in path]), tagset.decode(path)) for path in paths]
    return torch.tensor(paths), readings


@pytest.mark.usefixtures("with_and_without_kernels")
@pytest.mark.parametrize("kind", ["compiled", "vectorised", "unconstrained", "independent", "extreme"])
@pytest.mark.parametrize("scheme", ["bio", "bioes", "iob1", "io"])
def test_spans_and_tags_have_their_exact_probabilities(scheme, kind):
    torch.manual_seed(1)
    tagset = TagSet("tag", Scheme.named(scheme).tags(["A", "B"]), scheme)
    size, lengths = len(tagset), [4, 4, 3, 3, 2, 1]
    crf = CRF(size) if kind == "unconstrained" else CRF.for_scheme(tagset.tags, scheme)
    crf.backend = "vectorised" if kind == "vectorised" else None
    for parameter in crf.requires_grad_(False).double().parameters():
        parameter.normal_()
    emissions = torch.randn(6, 4, size, dtype=torch.double) * (3000 if kind == "extreme" else 2)
    make = (lambda e, mask=None: Chain(e, mask=mask)) if kind == "independent" else crf
    sentences = [Sentence(["x"] * length) for length in lengths]
    chain = make(emissions, torch.arange(4) < torch.tensor(lengths)[:, None])
    Decoding(temperature=2).annotate(ScoredBatch(sentences, chain), tagset)

    assert any(sentence.spans["tag"] for sentence in sentences)
    for row, sentence in enumerate(sentences):
        paths, readings = all_paths(scheme, len(sentence))
        log_probs = make(emissions[row, : len(sentence)].expand(len(paths), -1, -1)).log_prob(paths)
        spans, tags = Counter(), Counter()
        for (marked, bio), probability in zip(readings, (log_probs / 2).softmax(0).tolist(), strict=True):
            if probability:
                spans.update(dict.fromkeys(marked, probability))
                tags.update(dict.fromkeys(enumerate(bio), probability))
        for span in sentence.spans["tag"]:
            assert span.confidence == pytest.approx(spans[span])
        if scheme.startswith("bio") and kind not in ("unconstrained", "independent"):
            assert sentence.confidences["tag"] == pytest.approx(
                [tags[t] for t in enumerate(sentence.tags["tag"])]
            )


@pytest.fixture(scope="module", params=["tnt", "memm", "hmm"])
def classical_run(request, train, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "train.txt").write_text("Ada B-PER\nKing I-PER\nleft O\n\nKing B-PER\n\nthe O\nKing O\n\n" * 3)
    train(folder / "run", f"model={request.param}", f"data.train={folder}/train.txt")
    return folder / "run"


@pytest.mark.usefixtures("with_and_without_kernels")
def test_a_classical_span_is_as_probable_as_all_the_paths_that_have_it(classical_run):
    [sentence] = neuralseq.load(classical_run, k_best=81).predict(["Ada King left King"])
    assert sentence.spans["tag"]
    for span in sentence.spans["tag"]:
        total = sum(probability for tags, probability in sentence.k_best["tag"] if span in read_spans(tags))
        assert span.confidence == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("scheme", [None, "bio"])
def test_calibration_finds_the_temperature_that_the_tags_were_drawn_at(scheme):
    torch.manual_seed(0)
    tagset = TagSet("tag", ["O", "B-A", "I-A"], scheme)
    with torch.no_grad():
        chain = CRF.for_scheme(tagset.tags, "bio")(6 * torch.randn(500, 8, 3)).tempered(1.0001)
        gold = [Sentence(["x"] * 8, {"tag": tagset.decode(path)}) for path in chain.tempered(3).sample(1)[0]]
        assert fit_temperature([ScoredBatch(gold, chain)], tagset, Decoding()) == pytest.approx(3, rel=0.12)


@pytest.mark.slow
def test_a_run_is_calibrated_in_both_saved_forms_and_its_tags_stay(run):
    dev = load_sample("dev")
    model, checkpoint, raw = (
        neuralseq.load(path, **options).predict(dev)
        for path, options in ((run, {}), (run / "checkpoints/best.ckpt", {}), (run, {"temperature": 1}))
    )
    assert model == checkpoint == raw
    assert (
        [s.confidences for s in model] == [s.confidences for s in checkpoint] != [s.confidences for s in raw]
    )


@pytest.mark.slow
def test_a_threshold_drops_spans_and_their_tags(run):
    every, kept = (neuralseq.load(run, threshold=p).predict(load_sample("dev")) for p in (0, 0.7))
    assert every != kept
    for before, after in zip(every, kept, strict=True):
        assert after.spans["tag"] == [span for span in before.spans["tag"] if span.confidence >= 0.7]
        assert read_spans(after.tags["tag"]) == after.spans["tag"]
    with pytest.raises(neuralseq.NeuralseqError, match="threshold of the head to be a number from 0 to 1"):
        neuralseq.load(run, threshold=70)


@pytest.mark.slow
def test_the_least_certain_sentences_come_first(run, tmp_path, capsys):
    lines = [" ".join(sentence.tokens) for sentence in load_sample("dev")]
    (tmp_path / "text.txt").write_text("\n".join(lines))
    main(["predict", str(run), str(tmp_path / "text.txt"), "--least-certain-first", "--to", "jsonl"])
    records = list(map(json.loads, capsys.readouterr().out.splitlines()))
    certainties = [record["certainty"] for record in records]
    assert certainties == sorted(certainties)
    assert certainties[0] < certainties[-1]
    assert sorted(record["text"] for record in records) == sorted(lines)
