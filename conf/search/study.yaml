# The settings that all hyperparameter searches share. A study is Optuna's record of one search.

# The total number of trials, over all workers and restarts. The first trial uses the settings as given.
trials: 30
# The number of trials with random settings, before the sampler starts to learn from the results.
random_trials: 8
# The epoch from which a trial is stopped (pruned) if its dev score is below the median of earlier trials. If
# it is null, no trial is pruned.
prune_after: 3
# The random seeds over which each trial's score is averaged. If the list is empty, only `seed` is used.
seeds: []
# The URL of the database that holds the study, such as sqlite:///study.db or a postgresql:// URL. If it is
# null, a file in `out` is used.
storage: null
# The name of the study in its storage.
name: neuralseq
# The number of this worker. For example, `-m search.worker=1,2,3` makes the launcher start three workers on
# one study.
worker: null
# The search space. Give each searched setting a list of choices, or a range with `low`, `high`, and
# optionally `log` or `step`.
space: {}
