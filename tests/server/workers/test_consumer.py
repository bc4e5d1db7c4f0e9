import asyncio
from unittest.mock import AsyncMock, Mock

import pytest

from micpick_server.config.service import Settings
from micpick_server.jobs.job import Priority
from micpick_server.workers.consumer import _Consumer


def test_a_cancellation_that_the_client_lets_out_does_not_end_the_loop_but_ours_does():
    async def run():
        fetching = asyncio.Event()

        async def fetch(*_, **__):
            waited_for = asyncio.Future()
            if queue.fetch.call_count == 1:
                waited_for.cancel()  # as nats-py does at a disconnect
            else:
                fetching.set()
            await waited_for

        queue = Mock(fetch=AsyncMock(side_effect=fetch))
        stream = Mock(pull_subscribe_bind=AsyncMock(return_value=queue))
        consumer = _Consumer(Mock(jetstream=lambda **_: stream), None, Priority.LIVE)
        task = asyncio.create_task(consumer.run(Settings(), asyncio.Event()))
        task.add_done_callback(lambda _: fetching.set())
        await fetching.wait()
        assert task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(run())
