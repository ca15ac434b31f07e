"""The `neuralseq` command line, a thin layer over the public interface.

`main` is the entry point. `train` hands its arguments to Hydra. The other commands are declared in
`arguments` and implemented in `commands`.
"""
