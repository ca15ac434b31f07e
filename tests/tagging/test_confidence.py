"""The probabilities of spans against enumeration, and what is done with them."""

import itertools
import json
from collections import Counter
from contextlib import nullcontext

import pytest
import torch

import neuralseq
from neuralseq import CRF, Chain, Sentence
from neuralseq.cli.main import main
from neuralseq.corpus.schemes import Scheme, read_spans
from neuralseq.formats.sample import load_sample
from neuralseq.structures.brevity import brief_work
from neuralseq.tagging.decoding import Decoding, Lattice, fit_temperature
from neuralseq.tagging.tagset import TagSet


@pytest.fixture(params=[nullcontext, brief_work], ids=["kernel", "torch"])
def either_way(request):
    with request.param():
        yield


@pytest.mark.usefixtures("either_way")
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
    Decoding(temperature=2).annotate(Lattice(sentences, chain), tagset)

    assert any(sentence.spans["tag"] for sentence in sentences)
    for row, sentence in enumerate(sentences):
        paths = torch.tensor(list(itertools.product(range(size), repeat=len(sentence))))
        log_probs = make(emissions[row, : len(sentence)].expand(len(paths), -1, -1)).log_prob(paths)
        spans, tags = Counter(), Counter()
        for path, chance in zip(paths.tolist(), (log_probs / 2).softmax(0).tolist(), strict=True):
            if chance:
                spans.update(dict.fromkeys(read_spans([tagset.tags[n] for n in path]), chance))
                tags.update(dict.fromkeys(enumerate(tagset.decode(path)), chance))
        for span in sentence.spans["tag"]:
            assert span.confidence == pytest.approx(spans[span])
        if scheme.startswith("bio") and kind not in ("unconstrained", "independent"):
            assert sentence.confidences["tag"] == pytest.approx(
                [tags[t] for t in enumerate(sentence.tags["tag"])]
            )


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("model", ["tnt", "memm", "hmm"])
def test_a_classical_span_is_as_probable_as_all_the_paths_that_have_it(train, tmp_path, model):
    (tmp_path / "train.txt").write_text(
        "Ada B-PER\nKing I-PER\nleft O\n\nKing B-PER\n\nthe O\nKing O\n\n" * 3
    )
    train(tmp_path / "run", f"model={model}", f"data.train={tmp_path}/train.txt")
    [sentence] = neuralseq.load(tmp_path / "run", k_best=81).predict(["Ada King left King"])
    assert sentence.spans["tag"]
    for span in sentence.spans["tag"]:
        total = sum(chance for tags, chance in sentence.k_best["tag"] if span in read_spans(tags))
        assert span.confidence == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("scheme", [None, "bio"])
def test_calibration_finds_the_temperature_that_the_tags_were_drawn_at(scheme):
    torch.manual_seed(0)
    tagset = TagSet("tag", ["O", "B-A", "I-A"], scheme)
    with torch.no_grad():
        chain = CRF.for_scheme(tagset.tags, "bio")(6 * torch.randn(500, 8, 3)).tempered(1.0001)
        gold = [Sentence(["x"] * 8, {"tag": tagset.decode(path)}) for path in chain.tempered(3).sample(1)[0]]
        assert fit_temperature([Lattice(gold, chain)], tagset, Decoding()) == pytest.approx(3, rel=0.12)


def test_a_run_is_calibrated_in_both_saved_forms_and_its_tags_stay(run):
    dev = load_sample("dev")
    model, checkpoint, raw = (
        neuralseq.load(place, **options).predict(dev)
        for place, options in ((run, {}), (run / "checkpoints/best.ckpt", {}), (run, {"temperature": 1}))
    )
    assert model == checkpoint == raw
    assert (
        [s.confidences for s in model] == [s.confidences for s in checkpoint] != [s.confidences for s in raw]
    )


def test_a_threshold_drops_spans_and_their_tags(run):
    every, kept = (neuralseq.load(run, threshold=p).predict(load_sample("dev")) for p in (0, 0.7))
    assert every != kept
    for before, after in zip(every, kept, strict=True):
        assert after.spans["tag"] == [span for span in before.spans["tag"] if span.confidence >= 0.7]
        assert read_spans(after.tags["tag"]) == after.spans["tag"]
    with pytest.raises(neuralseq.NeuralseqError, match="threshold from 0 to 1"):
        neuralseq.load(run, threshold=70)


def test_the_least_certain_sentences_come_first(run, tmp_path, capsys):
    lines = [" ".join(sentence.tokens) for sentence in load_sample("dev")]
    (tmp_path / "text.txt").write_text("\n".join(lines))
    main(["predict", str(run), str(tmp_path / "text.txt"), "--least-certain-first", "--to", "jsonl"])
    records = list(map(json.loads, capsys.readouterr().out.splitlines()))
    certainties = [record["certainty"] for record in records]
    assert certainties == sorted(certainties)
    assert certainties[0] < certainties[-1]
    assert sorted(record["text"] for record in records) == sorted(lines)
