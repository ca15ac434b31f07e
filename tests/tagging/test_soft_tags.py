"""The distillation loss equals the cross-entropy that enumeration gives, whatever the two tag schemes."""

from collections import Counter
from itertools import pairwise, product

import pytest
import torch

from neuralseq import Chain, Sentence
from neuralseq.batching import length_mask
from neuralseq.corpus.schemes import Scheme, read_spans
from neuralseq.nn import soft_labels
from neuralseq.nn.soft_labels import SoftSentence
from neuralseq.structures.chain.edges import BOUNDARY, edge_marginals, edge_scores
from neuralseq.tagging import soft_tags
from neuralseq.tagging.decoding import Decoding, ScoredBatch
from neuralseq.tagging.heads import CRFHead, SoftmaxHead
from neuralseq.tagging.tagset import TagSet

LENGTHS = [4, 1, 2]


@pytest.fixture
def exact(monkeypatch):
    for module in (soft_labels, soft_tags):
        monkeypatch.setattr(module, "NEGLIGIBLE", 1e-9)
    torch.manual_seed(0)


def random_head(kind, scheme, labels):
    tags = Scheme.named(scheme).tags(labels) if scheme else list(labels)
    head = kind(input_size=3, layer="tag", tags=tags, scheme=scheme)
    for weight in head.parameters():
        torch.nn.init.normal_(weight, std=0.6)
    return head


def log_probs(head, states, paths):
    states = states.expand(len(paths), -1, -1)
    return head.chain(states, torch.ones(states.shape[:2], dtype=torch.bool)).log_prob(torch.tensor(paths))


def enumerated_loss(teacher, student, states):
    paths = list(product(range(len(teacher.tags)), repeat=len(states)))
    probabilities = log_probs(teacher, states, paths).exp().detach()
    translated = Counter()
    for path, probability in zip(paths, probabilities.tolist(), strict=True):
        if probability:
            tags = [teacher.tags[number] for number in path]
            if student.scheme:
                tags = student.tagset.scheme.write(read_spans(tags), len(tags))
            translated[tuple(map(student.tags.index, tags))] += probability
    return -log_probs(student, states, list(translated)) @ torch.tensor(list(translated.values()))


@pytest.mark.parametrize(
    ("teaches", "learns"),
    [
        ((CRFHead, "bioes"), (CRFHead, "bioes")),
        ((CRFHead, "bio"), (CRFHead, "bioes")),
        ((CRFHead, "bilou"), (CRFHead, "iob1")),
        ((CRFHead, "iob1"), (SoftmaxHead, "bio")),
        ((SoftmaxHead, "bio"), (CRFHead, "bioes")),  # This teacher also has ill-formed paths.
        ((CRFHead, "bio"), (CRFHead, "io")),
        ((CRFHead, None), (CRFHead, None)),
    ],
)
def test_the_loss_is_the_cross_entropy_over_all_paths(exact, teaches, learns):
    teacher, student = random_head(*teaches, "XY"), random_head(*learns, "YZX")
    states, mask = torch.randn(3, 4, 3), length_mask(LENGTHS)
    sentences = [SoftSentence(["a"] * length) for length in LENGTHS]
    with torch.no_grad():
        teacher.annotate(states, mask, sentences)
    sentences[2] = Sentence(sentences[2].tokens, sentences[2].tags, sentences[2].spans)  # It has hard labels.
    loss = student.loss(states, mask, student.collate(list(map(student.example, sentences))))

    expected = sum(enumerated_loss(teacher, student, states[row, : LENGTHS[row]]) for row in (0, 1))
    expected -= log_probs(student, states[2, :2], [student.tagset.encode(sentences[2]).tolist()])[0]
    torch.testing.assert_close(loss, expected, atol=1e-4, rtol=0)
    found, wanted = (torch.autograd.grad(each, list(student.parameters())) for each in (loss, expected))
    torch.testing.assert_close(found, wanted, atol=1e-4, rtol=0)


def test_a_label_that_the_student_lacks_counts_as_outside(exact):
    teacher, student = TagSet("tag", ["O", "B-X", "B-Y"], "bio"), TagSet("tag", ["O", "B-X", "I-X"], "bio")
    sentence = SoftSentence(["a"])
    Decoding().annotate(ScoredBatch([sentence], Chain(torch.tensor([[[0.1, 0.6, 0.3]]]).log())), teacher)
    parts, weights = soft_tags.correction(sentence.marginals["tag"], student.encode(sentence), student)
    assert [weights[(parts == [0, BOUNDARY, tag]).all(1)].sum() for tag in (0, 1)] == pytest.approx(
        [0.4, -0.4]
    )


def test_states_that_share_a_tag_are_added_up(exact):
    tagset, sentence = TagSet("tag", ["A", "B"], None), SoftSentence(["a"])
    chain = Chain(torch.tensor([[[0.2, 0.5, 0.3]]]).log())
    Decoding().annotate(ScoredBatch([sentence], chain, torch.tensor([[[1, 0, 1]]])), tagset)
    parts, weights = soft_tags.correction(sentence.marginals["tag"], tagset.encode(sentence), tagset)
    assert weights[(parts == [0, BOUNDARY, 1]).all(1)].sum() == pytest.approx(0.5)


@pytest.mark.parametrize(("backend", "shape"), [("compiled", ()), ("vectorised", ()), ("vectorised", (1, 3))])
def test_edges_agree_with_enumeration(exact, backend, shape):
    scores = torch.randn(1, 3, 2), torch.randn(*shape, 2, 2), torch.randn(2), torch.randn(2)
    chain, expected = Chain(*scores, backend=backend), Counter()
    for path in product(range(2), repeat=3):
        edges = [(step, *pair) for step, pair in enumerate(pairwise([BOUNDARY, *path, BOUNDARY]))]
        log_prob = chain.log_prob(torch.tensor([path]))[0]
        score = edge_scores(chain, torch.tensor([(0, *edge) for edge in edges]).T).sum()
        torch.testing.assert_close(score - chain.log_partition[0], log_prob)
        expected.update(dict.fromkeys(edges, log_prob.exp().item()))
    [states], [marginals] = edge_marginals(chain, width=2)
    found = {
        (step, states[step, a].item(), states[step + 1, b].item()): marginals[step, a, b].item()
        for step, a, b in marginals.nonzero().tolist()
    }
    assert found == pytest.approx(dict(expected), abs=1e-5)
