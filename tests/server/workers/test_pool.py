import asyncio
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

from micpick_server.config.service import Settings
from micpick_server.jobs.job import Needs, Priority
from micpick_server.workers import consumer, process
from micpick_server.workers import pool as pool_module
from micpick_server.workers.command import CommandWorkers
from micpick_server.workers.pool import Pool, Seat
from programs import PATIENCE_S, until
from support import excerpts, job_of, play, scene

NEEDS = Needs(paths=(None, None, None))


@pytest.fixture(scope="module")
def jobs():
    return [job_of(excerpt) for excerpt in excerpts(play(scene()))]


def test_first_text_goes_before_uploads_and_those_before_revisions(jobs):
    pool = Pool([])
    tickets = [pool.submit(jobs[0], Priority(number)) for number in (2, 1, 0, 1, 0, 0)]
    tickets[4].cancel()
    assert (pool.depth(Priority.LIVE), pool.take([])) == (2, None)
    assert [tickets.index(ticket) for ticket in iter(pool.take, None)] == [2, 5, 1, 3, 0]


def test_a_worker_gives_up_a_job_that_is_no_longer_wanted_and_does_the_next(jobs, capfd):
    job = jobs[0]
    whole = 0, 8 * job.audio.shape[1]
    selection = job.spec.selection.model_copy(update={"judged": whole})
    spec = job.spec.model_copy(update={"decoded": whole, "selection": selection})
    with closing(Pool([Seat(NEEDS, frozenset(Priority))])) as pool:
        before = pool.submit(job, Priority.LIVE).result()
        long = pool.submit(replace(job, spec=spec, audio=np.tile(job.audio, 8)), Priority.LIVE)
        until(long.running)
        time.sleep(0.05)
        long.cancel()
        assert "terminate" in long.result().error
        assert pool.submit(job, Priority.LIVE).result().utterance == before.unwrap()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_command_outlasts_a_worker_that_dies_or_freezes(how, jobs, recognizer, monkeypatch):
    monkeypatch.setattr(process, "_FROZEN_S", 2)
    before = set(psutil.Process().children())
    with closing(CommandWorkers(NEEDS, 1)) as workers:
        workers.built_in, expected = recognizer, workers.submit(jobs[0]).result().unwrap()
        (worker,) = set(psutil.Process().children()) - before
        worker.send_signal(how)
        submitted = workers.submit(jobs[0])
        until(lambda: submitted.running() or submitted.done())
        assert workers.result(jobs[0], submitted).utterance == expected
    assert set(psutil.Process().children()) == before


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """Workers that load nothing, answer each job at once, and freeze first while this file is."""
    script = f"""
import os, signal, sys
if os.path.exists({str(freezing := tmp_path / "freeze")!r}):
    os.kill(os.getpid(), signal.SIGSTOP)
while os.write(1, b"\\2\\0\\0\\0{{}}") and (size := sys.stdin.buffer.read(4)):
    sys.stdin.buffer.read(int.from_bytes(size, "little"))
"""
    start = subprocess.Popen
    command = [sys.executable, "-S", "-c", script]
    monkeypatch.setattr(process, "Popen", lambda _, **options: start(command, **options))
    monkeypatch.setattr(pool_module, "_WATCH_S", 0.05)
    return freezing


def test_a_worker_that_freezes_as_it_loads_is_not_ready_and_is_replaced(
    stand_in, jobs, monkeypatch
):
    with closing(Pool([seat := Seat(NEEDS, frozenset(Priority))])) as pool:
        pool.started[0].result(PATIENCE_S)
        monkeypatch.setattr(process, "_FROZEN_S", 0.2)
        stand_in.touch()
        seat.process.kill()
        until(lambda: not pool.ready(Priority.LIVE))
        failed = pool.submit(jobs[0], Priority.LIVE).result(PATIENCE_S)
        assert failed.error == "a worker stood still while it loaded the models"
        monkeypatch.setattr(process, "_FROZEN_S", PATIENCE_S)
        stand_in.unlink()
        until(lambda: pool.ready(Priority.LIVE))
        assert pool.submit(jobs[0], Priority.LIVE).result(PATIENCE_S).error == ""


def test_the_job_of_a_dead_worker_does_not_wait_for_its_successor(stand_in, jobs, monkeypatch):
    monkeypatch.setattr(process, "_FROZEN_S", 3600)
    before = set(psutil.Process().children())
    with closing(Pool(seats := [Seat(NEEDS, frozenset(Priority)) for _ in range(2)])) as pool:
        until(lambda: all(seat.loaded and seat.idle for seat in seats))
        stand_in.touch()
        workers = set(psutil.Process().children()) - before
        for worker in workers:
            worker.suspend()
        ticket = pool.submit(jobs[0], Priority.LIVE)
        until(lambda: ticket.process)
        ticket.process.kill()
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.resume()
        assert ticket.result(PATIENCE_S).error == ""


def test_a_signal_does_not_wait_for_a_worker_that_is_loading(stand_in):
    async def stopped_while_loading():
        before, stopping = set(psutil.Process().children()), asyncio.Event()
        working = asyncio.create_task(consumer.work(Settings(), stopping))
        await asyncio.to_thread(until, lambda: set(psutil.Process().children()) - before)
        stopping.set()
        await working
        assert set(psutil.Process().children()) == before

    stand_in.touch()
    asyncio.run(stopped_while_loading())


def test_a_further_process_is_started_only_for_a_job_that_would_wait(jobs):
    seats = [Seat(NEEDS, frozenset(Priority), eager) for eager in (False, True)]
    with closing(Pool(seats)) as pool:
        for job in jobs:
            until(lambda: seats[1].idle)
            pool.submit(job, Priority.LIVE).result()
        assert seats[0].process is None
        assert all(
            each.result().utterance for each in [pool.submit(job, Priority.LIVE) for job in jobs]
        )
        assert seats[0].process is not None
