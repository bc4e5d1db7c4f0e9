"""A recorded meeting's turns, given to the reviser as they would have been at quality `best`."""

from collections import defaultdict
from datetime import timedelta

from micpick_client.events import NoticeEvent
from micpick_client.schemas import Meeting, Task, Utterance
from micpick_server.config.policy import Policy
from micpick_server.errors import ConflictError, JobError, NotFoundError
from micpick_server.service.hub import Hub
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.threads import LoopBridge, in_thread
from micpick_server.service.uploads import fetch_reviser
from micpick_server.speakers.ownership import turn_of
from micpick_server.transcription.lines import Origin, Revision, Transcribed, TurnNote
from micpick_server.transcription.runner import Runner
from micpick_server.transcription.transcriber import Transcriber

_PAGE = 500  # larger pages need fewer reads, and each holds up the event loop for longer


class Retranscription:
    """Lines keep their ids, and so their speakers. Those that a person has changed stay."""

    def __init__(self, hub: Hub, live: LiveRoom, meeting: Meeting) -> None:
        self._hub, self._live = hub, live
        self._policy = Policy(live.words.settings.model_copy(update={"quality": "best"}))
        if meeting.audio_s is None:
            raise NotFoundError("this meeting has no recording; start one with `record`")
        if meeting.ended is None:
            raise ConflictError("this meeting is still going on; end it first")
        if self._policy.reviser is None:
            raise ConflictError("a room with a `grammar` is never revised")

    async def run(self, meeting: Meeting, task: Task) -> None:
        live = self._live
        await fetch_reviser(self._hub, self._policy)
        await live.revising.finish(meeting.id)
        async with self._hub.long_work:
            task.state = "running"
            await live.journal.stored("try again once it is back")
            lines, after = list[Utterance](), 0
            while page := await live.journal.history.every_line(after, _PAGE, meeting.id):
                lines += [Utterance.model_validate_json(record.body) for record in page]
                after = page[-1].seq
            names = [each.name for each in await live.speakers.all(meeting.id) if each.name]
            await in_thread(
                self._hub.workers, lambda bridge: self._revise(bridge, meeting, task, lines, names)
            )
        await live.journal.stored("the new text will be saved once it is back")

    def _revise(
        self,
        bridge: LoopBridge,
        meeting: Meeting,
        task: Task,
        lines: list[Utterance],
        names: list[str],
    ) -> None:
        transcriber, folder = Transcriber(self._policy), self._live.recorders.folder
        zero = meeting.started - timedelta(seconds=meeting.start)
        suffix = Origin(meeting.id, zero, meeting.uploaded).id_suffix
        lines = [line.model_copy(update={"id": line.id.removesuffix(suffix)}) for line in lines]
        settled = {line.id for line in lines if line.revised_by == "person" or not line.text}
        turns = {TurnNote.model_validate_json(x).turn.id for x in folder.read_notes(meeting.id)}
        by_turn = defaultdict(list)
        for line in sorted(lines, key=lambda line: line.start):
            by_turn[turn_of(line.id, turns)].append(line)

        def tell(event: Transcribed) -> None:
            if isinstance(event, NoticeEvent):
                raise JobError(event.message.partition(": ")[2])
            if not (isinstance(event, Revision) and event.event.utterance in settled):
                bridge.wait(self._live.announcer.announce(event, transcriber))

        def progress() -> None:
            task.done_s = round(min(max(runner.settled_s - meeting.start, 0), task.total_s), 1)

        runner = Runner(transcriber, bridge, 1, tell, names=lambda: names)
        for about, signal in folder.read_turns(meeting.id):
            bridge.check()
            note = TurnNote.model_validate_json(about)
            own = by_turn[note.turn.id]
            note.turn.words = [word for line in own for word in line.words]
            if own and own[0].time:  # the timeline stands still while no microphone is on
                zero = own[0].time - timedelta(seconds=own[0].start)
            transcriber.reviser.add(note, own, signal, Origin(meeting.id, zero, meeting.uploaded))
            runner.advance()
            progress()
        runner.finish(progress)
