"""Models that build or classify constituency trees. Importing this registers them."""

from neuralseq.constituency import chart_parser, classifier, pcfg, recursive

__all__ = ["chart_parser", "classifier", "pcfg", "recursive"]
