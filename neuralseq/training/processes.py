"""Training in several processes: starting them, and knowing which of them this is."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import torch

from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.messages import showing_messages

_SECONDS_TO_STOP = 30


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
    shared = (
        {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": _free_port()}
        if config["trainer"]["num_nodes"] == 1
        else {}
    )
    errors, sink = context.Pipe(duplex=False)
    threads = max(1, torch.get_num_threads() // devices)
    processes = [
        context.Process(
            target=_run, args=(work, config, shared | {"LOCAL_RANK": str(rank)}, threads, level, sink)
        )
        for rank in range(devices)
    ]
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        for process in processes:
            process.start()
        failed = _first_failure(list(processes))
    finally:
        signal.signal(signal.SIGTERM, previous)
        _end(list(processes))
    if failed is not None:
        if errors.poll():
            raise errors.recv()
        if failed.exitcode in (128 + signal.SIGTERM, 128 + signal.SIGINT):
            sys.exit(failed.exitcode)
        raise ConfigError(
            f"a training process ended with status {failed.exitcode}; resume=true goes on from here"
        )


def _run(
    work: Callable[[dict[str, Any]], object],
    config: dict[str, Any],
    environment: dict[str, str],
    threads: int,
    level: int,
    errors: Connection,
) -> None:
    os.environ.update(environment)
    torch.set_num_threads(threads)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    try:
        with showing_messages(level if is_writer(config) else logging.ERROR):
            work(config)
    except (NeuralseqError, OSError) as error:
        errors.send(error)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def _die_with_parent() -> None:
    """A parent that was killed outright must leave no one writing in the folder that it will resume."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _first_failure(running: list[BaseProcess]) -> BaseProcess | None:
    while running:
        ended = wait([process.sentinel for process in running])
        for process in [process for process in running if process.sentinel in ended]:
            process.join()
            if process.exitcode:
                return process
            running.remove(process)
    return None


def _end(processes: list[BaseProcess]) -> None:
    alive = [process for process in processes if process.is_alive()]
    for process in alive:
        process.terminate()
    for process in alive:
        process.join(_SECONDS_TO_STOP)
        process.kill()


def _free_port() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])
