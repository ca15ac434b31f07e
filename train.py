"""Train a model: `python train.py model=bilstm_crf data.train=FILE`. See `--help`."""

from neuralseq.cli.train import main

if __name__ == "__main__":
    main()
