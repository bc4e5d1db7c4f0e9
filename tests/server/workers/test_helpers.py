from contextlib import closing

import psutil

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.plan import plan
from micpick_server.jobs.job import Needs, Result
from micpick_server.jobs.process import process
from micpick_server.workers.helpers import Helpers
from support import excerpts, play, scene

NEEDS = Needs(models=(None, None, None), speakers=False, recognizers=[])


def test_the_command_does_the_jobs_of_a_helper_that_has_died(recognizer):
    jobs = [plan(excerpt, RoomSettings()) for excerpt in excerpts(play(scene()))]
    before = set(psutil.Process().children())
    with closing(Helpers(NEEDS, 1)) as helpers:
        helpers.offer(jobs[0])
        ((_, first),) = helpers.take(lambda job: process(job, recognizer), everything=True)
        assert first.unwrap().text
        (helper,) = set(psutil.Process().children()) - before
        helper.kill()
        for job in jobs:
            helpers.offer(job)
        taken = list(helpers.take(lambda job: Result(utterance=job.spec.utterance), True))
    assert [result.utterance for _, result in taken] == [job.spec.utterance for job in jobs]
    assert not helper.is_running()
