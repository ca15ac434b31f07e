"""What the kept models are asked, and all that they answer, as plain data."""

import json

from neuralseq import Sentence, load

# Words, some misspelt, and the parts of speech for a model that takes them as a feature.
INPUTS = [
    "Maria/PROPN flew/VERB from/ADP New/PROPN York/PROPN to/ADP Lisbon/PROPN on/ADP Friday/PROPN ./PUNCT",
    "Teh/DET comapny/NOUN opened/VERB 12/NUM factories/NOUN ./PUNCT",
    "Did/AUX Anna/PROPN Smith/PROPN love/VERB the/DET wonderful/ADJ café/NOUN ?/PUNCT",
    "",
]


def predictions_of(model):
    pairs = ([item.split("/") for item in line.split()] for line in INPUTS)
    inputs = [Sentence([w for w, _ in row], {"upos": [tag for _, tag in row]}) for row in pairs]
    raw = [] if model.features else ["Marialeft thecity."]
    return json.loads(json.dumps([_record(sentence) for sentence in model.predict([*inputs, *raw])]))


def feature_dicts(tokens):
    """Features of every kind that CRFsuite takes: strings, booleans, numbers, lists and nested dicts."""
    return [
        {"end": t[-1], "title": t.istitle(), "size": len(t) / 9, "starts": [t[0]], "at": {"first": n == 0}}
        for n, t in enumerate(tokens)
    ]


def integrated_predictions(folder):
    """What the CRF of feature dicts and the spaCy pipeline in `folder` predict."""
    import spacy

    text = "Maria flew from New York to Lisbon."
    [tagged] = load(folder / "feature_dicts").predict([feature_dicts(text.split())])
    doc = spacy.load(folder / "spacy")(text)
    names = doc.spans["names"]
    return {
        "feature_dicts": [tagged.tags, tagged.confidences],
        "spacy": [[[span.text, span.label_] for span in names], names.attrs["scores"].tolist()],
    }


def _record(sentence):
    spans = {
        layer: [(s.start, s.end, s.label, s.confidence) for s in row] for layer, row in sentence.spans.items()
    }
    return {
        **{name: getattr(sentence, name) for name in ("tokens", "tags", "heads", "relations", "label")},
        "spans": spans,
        "tree": sentence.tree and str(sentence.tree),
        "confidences": sentence.confidences,
    }
