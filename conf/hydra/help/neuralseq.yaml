defaults:
  - default

app_name: neuralseq train
template: |
  Train a model, and leave it in a run folder with its scores.

    neuralseq train model=bilstm_crf                  the packaged sample
    neuralseq train data.train=F data.dev=F out=DIR   your own corpus
    neuralseq train encoder=gru encoder.size=200      other parts and settings
    neuralseq train -m seed=1,2,3                     several runs

  `python train.py` is the same command. --hydra-help lists Hydra's own flags.

  == Parts (group=choice) ==

  $APP_CONFIG_GROUPS
  == Settings (key=value; +key=value for one that is not listed) ==

  $CONFIG
