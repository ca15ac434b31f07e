"""Models that build or classify constituency trees. Importing this registers them."""

from neuralseq.constituency import chart_parser, classifier, pcfg, recursive  # noqa: F401
from neuralseq.constituency.scoring import phrase_vectors, rerank, score_trees

__all__ = ["phrase_vectors", "rerank", "score_trees"]
