"""Distributed training: starting a process for each device, and reporting why one has failed."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

import torch

from neuralseq.config import Config
from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.messages import show_messages
from neuralseq.termination import exit_on_sigterm, exit_with_parent
from neuralseq.training.cluster import is_main_process

logger = logging.getLogger(__name__)

# Ctrl-C, and Slurm's notice of a time limit, may reach every process. The parent reacts, and ends the rest.
_PARENTS_SIGNALS = ("SIGINT", "SIGUSR1", "SIGUSR2")


def run_on_each_device(work: Callable[[Config], object], config: Config, devices: int) -> None:
    """Run `work(config)` in a process on each of this node's `devices`, and wait for them all.

    If one process fails, the others are killed. Lightning's own launchers do not suit: one repeats a whole
    sweep in each process, and the other turns a user's mistake into a traceback.
    """
    context, level = multiprocessing.get_context("spawn"), logging.getLogger("neuralseq").getEffectiveLevel()
    is_one_node = config.trainer["num_nodes"] == 1
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": _free_port()} if is_one_node else {}
    if sys.platform == "win32":
        shared["USE_LIBUV"] = "0"  # torch asks for libuv by default, but is built without it there.
    pipes, sinks = zip(*(context.Pipe(duplex=False) for _ in range(devices)), strict=True)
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
            _wait_for(processes, pipes)
    except (SystemExit, KeyboardInterrupt):
        log_how_to_resume(config)
        raise
    finally:
        _kill(processes)


def log_how_to_resume(config: Config) -> None:
    """Tell the user that training was interrupted, and how to continue it."""
    logger.warning("training was stopped; to go on, repeat the command with resume=true out=%s", config.out)


def destroy_process_group() -> None:
    """Leave torch's distributed process group, if this process is in one."""
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _run(
    work: Callable[[Config], object],
    config: Config,
    environment: dict[str, str],
    threads: int,
    level: int,
    errors: Connection,
) -> None:
    """Call `work(config)` in a child process.

    Args:
        work: The function to call.
        config: The settings of the run.
        environment: Variables to set first, which give the process its rank.
        threads: The number of threads for torch.
        level: The logging level of the main process. The others log only errors.
        errors: The pipe through which an exception is sent to the parent.
    """
    for number in signal.Signals:
        if number.name in _PARENTS_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    os.environ.update(environment)
    torch.set_num_threads(threads)
    exit_with_parent()
    try:
        with show_messages(level if is_main_process(config.trainer) else logging.ERROR):
            work(config)
    except Exception as error:  # Only the parent can tell a cause from the lost connections that follow it.
        is_expected = isinstance(error, NeuralseqError | OSError)
        errors.send(error if is_expected else RuntimeError(traceback.format_exc()))
        os._exit(1)  # An orderly exit might wait for the others.


def _wait_for(processes: list[BaseProcess], pipes: Sequence[Connection]) -> None:
    """Wait until all the `processes` have succeeded, or raise the cause as soon as one has failed.

    Their errors are read from `pipes` as they come, because a long one does not fit in a pipe's buffer.
    """
    running = {process.sentinel: process for process in processes}
    errors: list[Exception] = []
    while running:
        ready = wait([*running, *pipes])
        errors += [pipe.recv() for pipe in pipes if pipe.poll()]
        for sentinel in running.keys() & ready:
            running[sentinel].join()
            if running.pop(sentinel).exitcode:
                raise _first_cause(processes, errors)


def _first_cause(processes: list[BaseProcess], errors: list[Exception]) -> BaseException:
    """Return the exception to report: a user's mistake, else a signal, else any other of the `errors`."""
    if expected := [error for error in errors if not isinstance(error, RuntimeError)]:
        return expected[0]
    status = min(process.exitcode for process in processes if process.exitcode)
    if status in (-signal.SIGTERM, 128 + signal.SIGTERM):
        return SystemExit(128 + signal.SIGTERM)
    if errors and status > 0:
        return RuntimeError("\n".join(["a training process failed", *map(str, errors)]))
    return ConfigError(f"a training process ended with status {status}; resume=true goes on from here")


def _kill(processes: list[BaseProcess]) -> None:
    """Kill the processes that are alive. No checkpoint is damaged, as they are written atomically."""
    alive = [process for process in processes if process.is_alive()]
    for process in alive:
        process.kill()
    for process in alive:
        process.join()


def _free_port() -> str:
    """Return the number of a free TCP port on the loopback interface."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])
