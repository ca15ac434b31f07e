from .heads import TagHead as TagHead
from .linear.crf import FeatureCRF as FeatureCRF
from .linear.features import feature_function as feature_function
from .markov.hmm import HMM as HMM
from .markov.hmm import Categorical as Categorical
from .markov.hmm import Gaussian as Gaussian
from .markov.tagger import HMMTagger as HMMTagger
