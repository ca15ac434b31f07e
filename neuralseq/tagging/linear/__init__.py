"""Linear taggers, whose scores are sums of the weights of sparse features.

- `features`: how features are defined, by templates, gazetteers and Python functions.
- `extractor`: from sentences to sparse matrices of numbered features.
- `tagger`: the base class `LinearTagger`, and the counting models `most_frequent` and `naive_bayes`.
- `conditional`: training on the conditional likelihood, and the models `maxent` and `memm`.
- `crf`: the model `crf`, which also takes the feature dicts of python-crfsuite.
- `objective`: the loss as a function of the weights, and which weights are learned.
- `optimizers`: L-BFGS and AdaGrad with L1 and L2 penalties.
"""
