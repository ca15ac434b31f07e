# What all searches share.
trials: 30  # In all, over every worker and restart. The first has the settings as they are given.
random_trials: 8  # Before the sampler learns from the results.
prune_after: 3  # From this epoch on, a trial below the median of the earlier ones is stopped; null for never.
seeds: []  # Each trial is the mean over these. By default just `seed`.
storage: null  # A URL, as sqlite:///study.db or postgresql://... By default a file in `out`.
name: neuralseq  # Of the study in the storage.
worker: null  # `-m search.worker=1,2,3` has a launcher start three workers on one study.
space: {}  # For each setting, a list of choices, or low, high and perhaps log or step.
