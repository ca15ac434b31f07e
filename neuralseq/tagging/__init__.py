"""Models that give each token a tag."""

from typing import TYPE_CHECKING

from neuralseq.lazy import importer

if TYPE_CHECKING:
    from neuralseq.tagging.linear.conditional import MEMM, FeatureCRF
    from neuralseq.tagging.linear.functions import feature_function
    from neuralseq.tagging.markov.emissions import Categorical, Gaussian
    from neuralseq.tagging.markov.hmm import HMM
    from neuralseq.tagging.markov.tagger import HMMTagger

__all__ = ["HMM", "MEMM", "Categorical", "FeatureCRF", "Gaussian", "HMMTagger", "feature_function"]

__getattr__ = importer(
    __name__,
    {
        **dict.fromkeys(("MEMM", "FeatureCRF"), "linear.conditional"),
        **dict.fromkeys(("Categorical", "Gaussian"), "markov.emissions"),
        "feature_function": "linear.functions",
        "HMM": "markov.hmm",
        "HMMTagger": "markov.tagger",
    },
)
