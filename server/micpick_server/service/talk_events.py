"""A live room's `talk` events, with the speaker of each where earlier lines tell."""

from collections.abc import Callable

from micpick_client.events import TalkEvent
from micpick_server.engine.talk.changes import TalkChange
from micpick_server.service.journal import Journal
from micpick_server.service.speakers import Speakers
from micpick_server.speakers.changes import speaker_id


class TalkEvents:
    """`meeting` gives the id of the one that is going on."""

    def __init__(
        self, journal: Journal, speakers: Speakers, meeting: Callable[[], str | None]
    ) -> None:
        self._journal, self._speakers, self._meeting = journal, speakers, meeting
        self._open: dict[str, TalkEvent] = {}

    def tell(self, change: TalkChange, named: bool) -> None:
        """Unless it is to be `named`, it says only that someone talks, and where."""
        if change.state == "end":
            if start := self._open.pop(change.id, None):
                self._journal.flash(start.model_copy(update={"state": "end", "at": change.at}))
            return
        event = TalkEvent(id=change.id, at=change.at, state="start", channel=change.channel)
        channel = change.channel if change.by_channel else None
        if named and (voice := self._speakers.usually_at(change.seat, channel, self._meeting())):
            event.speaker, event.speaker_name = speaker_id(voice.number), voice.name
        elif (before := self._open.get(change.id)) and before.channel == event.channel:
            return  # a seat that is only learned anew is no reason to forget who sits there
        if event != self._open.get(change.id):
            self._open[change.id] = event
            self._journal.flash(event)
