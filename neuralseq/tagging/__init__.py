"""Sequence labelling: models that give each token a tag.

The tags may be plain, as in part-of-speech tagging, or may mark spans, as in named entity recognition (NER)
and chunking. Every tagger turns a batch of sentences into a `Chain` of scores, so all share one decoder.

- `tagset`: the tags of a layer and their numbers, and the conversion between spans and tags.
- `decoding`: from a `Chain` to tags, spans and confidences; temperature scaling.
- `fast_decoding`: the default decoding of a neural tagger as one kernel.
- `second_order`: scores of three tokens in a row, as a `Chain` over pairs of states.
- `heads`, `nested`: the softmax and CRF heads of neural taggers, and nested named entities.
- `soft_tags`: a teacher's distribution over tags as a student's target, for distillation.
- `classical`: the base class of the taggers in `markov/` (HMM, TnT) and `linear/` (MaxEnt, MEMM, CRF).
- `suffixes`: the suffix model for out-of-vocabulary words.
- `ensemble`: several taggers that decode together.
- `metrics`: accuracy, and the precision, recall and F1 of spans.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
