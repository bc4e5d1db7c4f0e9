import signal
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest

from micpick_server.jobs.job import Needs, Priority
from micpick_server.workers import process
from micpick_server.workers.command import CommandWorkers
from micpick_server.workers.pool import Pool, Seat
from programs import until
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
        until((submitted := workers.submit(jobs[0])).running)
        assert workers.result(jobs[0], submitted).utterance == expected
    assert set(psutil.Process().children()) == before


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
