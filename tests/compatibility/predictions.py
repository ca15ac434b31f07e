"""What the kept models are asked, and all that they answer, as plain data."""

import json

from neuralseq import Sentence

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
