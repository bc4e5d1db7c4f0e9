"""What a process that does jobs loads, and how it does one of any kind."""

import numpy as np

from micpick_models.built_in import BuiltIn
from micpick_models.recognizers.loading import load
from micpick_server.jobs.job import AnyJob, Job, Needs, Result
from micpick_server.jobs.memory import keep_freed_memory, keep_one_heap
from micpick_server.jobs.specs import TurnSpec
from micpick_server.jobs.turn import transcribe_turn
from micpick_server.jobs.window import revise_window


def prepared(needs: Needs, decoder: bool = False) -> BuiltIn:
    """With all that would delay or fail the first job; with `decoder`, the joint search too."""
    keep_one_heap()
    for model, language in needs.models:
        load(model).recognize(np.zeros(0, np.float32), language, ())
    built_in = BuiltIn(*needs.paths)
    for name in needs.built_in:
        silence = built_in.warm_up(name)
        _ = decoder and silence.reading
    keep_freed_memory(large=bool(needs.models or needs.yields))
    return built_in


def process(job: AnyJob, built_in: BuiltIn) -> Result:
    if isinstance(spec := job.spec, TurnSpec):
        return transcribe_turn(Job(spec, job.audio), built_in)
    return revise_window(Job(spec, job.audio), built_in)
