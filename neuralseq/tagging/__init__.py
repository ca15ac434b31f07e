"""Models that give each token a tag. Importing this registers them."""

from neuralseq.tagging import heads  # noqa: F401
from neuralseq.tagging.linear import counted  # noqa: F401
from neuralseq.tagging.linear.conditional import MEMM, FeatureCRF
from neuralseq.tagging.linear.functions import feature_function
from neuralseq.tagging.markov import tnt  # noqa: F401
from neuralseq.tagging.markov.emissions import Categorical, Gaussian
from neuralseq.tagging.markov.hmm import HMM
from neuralseq.tagging.markov.tagger import HMMTagger

__all__ = ["HMM", "MEMM", "Categorical", "FeatureCRF", "Gaussian", "HMMTagger", "feature_function"]
