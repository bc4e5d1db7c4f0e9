"""The task that drafts a meeting's summary."""

from micpick_client.schemas import Meeting, Task
from micpick_server.errors import ConflictError, InputError
from micpick_server.service.live_room import LiveRoom
from micpick_server.store.summaries import without


class Summarizing:
    def __init__(self, live: LiveRoom) -> None:
        if (chat := live.settings.chat) is None:
            raise ConflictError(
                "this room names no chat endpoint; set `chat` with its `url` and `model`"
            )
        self._live, self._chat = live, chat

    async def run(self, meeting: Meeting, task: Task) -> None:
        from micpick_server.summaries import draft  # httpx is slow to import

        def progress(share: float) -> None:
            task.done_s = round(share * task.total_s, 1)

        journal, task.state = self._live.journal, "running"
        if not (lines := [line async for line in journal.transcript(meeting.id)]):
            raise InputError("this meeting has no lines")
        task.total_s = round(max(line.end for line in lines) - meeting.start, 1)
        summary = await draft(self._chat, lines, progress)
        async with self._live.corrections.paused():
            now = {line.id: line.text async for line in journal.transcript(meeting.id)}
            changed = {line.id for line in lines if now.get(line.id) != line.text}
            changed &= self._live.corrections.corrected
            await journal.history.save_summary(meeting.id, without(summary, changed))
