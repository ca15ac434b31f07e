"""Training in several processes: starting them, and knowing which of them this is."""

import logging
import multiprocessing
import os
import signal
import socket
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import torch

from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.messages import show_messages
from neuralseq.termination import exit_on_sigterm, exit_with_parent

logger = logging.getLogger(__name__)


def is_launched_from_outside() -> bool:
    """Whether torchrun or srun started this process as one of several."""
    return "TORCHELASTIC_RUN_ID" in os.environ or int(os.environ.get("SLURM_NTASKS", 1)) > 1


def is_launched() -> bool:
    return "LOCAL_RANK" in os.environ or is_launched_from_outside()


def is_writer(config: dict[str, Any]) -> bool:
    """Only the first process of the first node touches the run folder."""
    trainer = config.get("trainer", {})
    if trainer.get("devices", 1) == 1 and trainer.get("num_nodes", 1) == 1:
        return True
    names = ("LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "SLURM_PROCID")
    return all(int(os.environ.get(name, 0)) == 0 for name in names)


def run_on_each_device(
    work: Callable[[dict[str, Any]], object], config: dict[str, Any], devices: int
) -> None:
    """Wait for a process on each of this node's devices. When one fails, the others are ended.

    Lightning's own launchers will not do: one runs a whole sweep again in each process, and the other turns
    a user's mistake into a traceback.
    """
    context, level = multiprocessing.get_context("spawn"), logging.getLogger("neuralseq").getEffectiveLevel()
    is_alone = config["trainer"]["num_nodes"] == 1
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": _free_port()} if is_alone else {}
    errors, sinks = zip(*(context.Pipe(duplex=False) for _ in range(devices)), strict=True)
    threads = max(1, torch.get_num_threads() // devices)
    processes: list[BaseProcess] = [
        context.Process(
            target=_run, args=(work, config, shared | {"LOCAL_RANK": str(rank)}, threads, level, sink)
        )
        for rank, sink in enumerate(sinks)
    ]
    try:
        with exit_on_sigterm():
            for process in processes:
                process.start()
            if _any_fails(processes):
                raise _first_cause(processes, [pipe.recv() for pipe in errors if pipe.poll()])
    except (SystemExit, KeyboardInterrupt):
        say_stopped(config)
        raise
    finally:
        _end(processes)


def say_stopped(config: dict[str, Any]) -> None:
    logger.warning(
        "training was stopped; to go on, repeat the command with resume=true out=%s", config["out"]
    )


def leave_group() -> None:
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _run(
    work: Callable[[dict[str, Any]], object],
    config: dict[str, Any],
    environment: dict[str, str],
    threads: int,
    level: int,
    errors: Connection,
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches them all, and the parent ends the rest.
    os.environ.update(environment)
    torch.set_num_threads(threads)
    exit_with_parent()
    try:
        with show_messages(level if is_writer(config) else logging.ERROR):
            work(config)
    except Exception as error:  # Only the parent can tell a cause from the lost connections that follow it.
        is_expected = isinstance(error, NeuralseqError | OSError)
        errors.send(error if is_expected else RuntimeError(traceback.format_exc()))
        os._exit(1)  # An orderly exit might wait for the others.


def _any_fails(processes: list[BaseProcess]) -> bool:
    running = {process.sentinel: process for process in processes}
    while running:
        for sentinel in running.keys() & wait(list(running)):
            running[sentinel].join()
            if running.pop(sentinel).exitcode:
                return True
    return False


def _first_cause(processes: list[BaseProcess], errors: list[Exception]) -> BaseException:
    """A user's mistake, or else a signal, or else whatever was raised."""
    if expected := [error for error in errors if not isinstance(error, RuntimeError)]:
        return expected[0]
    status = min(process.exitcode for process in processes if process.exitcode)
    if status in (-signal.SIGTERM, 128 + signal.SIGTERM):
        return SystemExit(128 + signal.SIGTERM)
    if errors and status > 0:
        return RuntimeError("\n".join(["a training process failed", *map(str, errors)]))
    return ConfigError(f"a training process ended with status {status}; resume=true goes on from here")


def _end(processes: list[BaseProcess]) -> None:
    """They have nothing to save: checkpoints are written whole, at the ends of epochs."""
    alive = [process for process in processes if process.is_alive()]
    for process in alive:
        process.kill()
    for process in alive:
        process.join()


def _free_port() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])
