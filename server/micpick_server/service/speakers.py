"""A live room's speakers: found as utterances come, and put right by people."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from itertools import count

from micpick_client.events import SpeakerEvent, UtteranceEvent
from micpick_client.schemas import Speaker, Utterance
from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.errors import ConflictError, NotFoundError, StoreError
from micpick_server.service.journal import Journal
from micpick_server.speakers.changes import (
    Appeared,
    Assigned,
    Change,
    Deleted,
    Merged,
    Named,
    Voice,
    speaker_id,
    speaker_number,
)
from micpick_server.speakers.diarizer import Diarizer
from micpick_server.speakers.embeddings import KEPT_S, Embedding, Known, Sample, talk_s
from micpick_server.store.speakers import Attribution

NEW = "new"


class Speakers:
    """Each meeting has speakers of its own, and so has the talk outside meetings.

    Args:
        known: Embeddings of the people of the room's `voices`.
        latest: The number of the last speaker to appear in the room.
        on_forgetting: Called when what else is known of their voices must go too.
    """

    def __init__(
        self,
        room: str,
        settings: Settings,
        journal: Journal,
        known: Known,
        latest: int,
        on_forgetting: Callable[[], None] = lambda: None,
    ) -> None:
        self._on_forgetting = on_forgetting
        self._room, self._settings, self._journal = room, settings.room(room), journal
        self._known, self._kept_s = known, min(KEPT_S, settings.retention_s)
        self._store, self._numbers = journal.history.speakers, count(latest + 1)
        self._seating = time.time_ns() // 1_000_000
        self._diarizers: dict[str | None, Diarizer] = {}
        # What a correction has read from the store must still hold when it is made.
        self._lock, self._recalling = asyncio.Lock(), asyncio.Lock()

    async def announce(
        self,
        event: UtteranceEvent,
        embedding: Embedding | None,
        clip: tuple[str, bytes] | None,
    ) -> int | None:
        """Post an utterance with its speaker, after all that it changes about the earlier ones.

        Returns its voice.
        """
        if embedding is None:
            self._journal.post(event, event.meeting, clip=clip)
            return None
        async with self._lock:
            diarizer = self._diarizers[event.meeting] = await self._diarizer(event.meeting)
            self.let_go()
            embedding = self._seated(embedding).model_copy(update={"channel": event.channel})
            for change in diarizer.add(sample := Sample(event.id, time.time(), embedding)):
                self._post(change, event.meeting)
            speaker = diarizer.speaker_of(sample.voice)
            self._journal.post(
                event,
                event.meeting,
                speaker=speaker and speaker.number,
                speaker_name=speaker and speaker.name,
                clip=clip,
                attribution=Attribution(event.id, sample.voice, talk_s(event), embedding),
            )
            return sample.voice

    async def hear_again(self, utterance: str, embedding: Embedding, meeting: str | None) -> None:
        """A line's speaker is found anew, from a clearer signal."""
        async with self._lock:
            diarizer, embedding = await self._diarizer(meeting), self._seated(embedding)
            if not diarizer.may_move(utterance):
                return
            self._diarizers[meeting] = diarizer
            diarizer.withdraw(utterance)
            for change in diarizer.add(sample := Sample(utterance, time.time(), embedding)):
                self._post(change, meeting)
            said = Attribution(utterance, sample.voice, embedding.seconds, embedding)
            self._post(Assigned((utterance,), sample.voice), meeting, said)

    async def complete(self, meeting: str, count: int) -> None:
        """All of a meeting has been said, by that many people."""
        async with self._lock:
            diarizer = self._diarizers.get(meeting)
            for change in diarizer.complete(count) if diarizer else ():
                self._post(change, meeting)

    async def withdraw(self, utterance_id: str, meeting: str | None) -> None:
        """A line was noise, and says nothing about anyone's voice."""
        async with self._lock:
            if meeting in self._diarizers:
                self._diarizers[meeting].withdraw(utterance_id)

    def guess(self, embedding: Embedding, meeting: str | None) -> Voice | None:
        """Whose a turn is that is still going on."""
        diarizer = self._diarizers.get(meeting)
        return diarizer.guess(self._seated(embedding)) if diarizer else None

    def usually_at(
        self, seat: int | None, channel: str | None, meeting: str | None
    ) -> Voice | None:
        """Who speaks into that channel, if one is given, or else from that seat."""
        if (diarizer := self._diarizers.get(meeting)) is None or (seat, channel) == (None, None):
            return None
        if channel is not None:
            return diarizer.usual_speaker(lambda heard: heard.channel == channel)
        return diarizer.usual_speaker(lambda e: (e.seat, e.seating) == (seat, self._seating))

    def _seated(self, embedding: Embedding) -> Embedding:
        return embedding.model_copy(update={"seating": self._seating})

    def names(self, meeting: str | None) -> list[str]:
        return diarizer.names if (diarizer := self._diarizers.get(meeting)) else []

    async def all(self, meeting: str | None = None) -> list[Speaker]:
        """Those who have an utterance or a name."""
        return [
            each for each in await self._store.speakers(meeting) if each.utterances or each.name
        ]

    async def name(self, speaker: str, name: str | None) -> Speaker:
        async with self._correcting():
            voice, meeting = await self._find(speaker)
            anchor = (await self._diarizer(meeting)).most_typical(voice.number)
            self._correct(Named(voice.number, name, by_person=True, anchor=anchor), meeting)
        return await self._described(voice, meeting)

    async def merge(self, speaker: str, into: str) -> Speaker:
        async with self._correcting():
            gone, meeting = await self._find(speaker)
            kept = await self._find_in(meeting, into)
            if gone.number == kept.number:
                raise ConflictError(f"{speaker} and {into} are one speaker already")
            self._correct(Merged(gone.number, kept.number, by_person=True), meeting)
            if gone.name and (not kept.name or gone.named_by_person > kept.named_by_person):
                self._correct(Named(kept.number, gone.name, bool(gone.named_by_person)), meeting)
        return await self._described(kept, meeting)

    async def check_assignable(self, utterance_id: str, speaker: str | None) -> None:
        record = await self._journal.history.utterance(utterance_id)
        if record is not None and speaker is not None and speaker != NEW:
            await self._find_in(record.meeting, speaker)

    async def assign(self, utterance_id: str, speaker: str | None) -> Utterance:
        """To a speaker of its meeting, to a NEW one, or to nobody."""
        history = self._journal.history
        async with self._correcting():
            if (record := await history.utterance(utterance_id)) is None:
                raise NotFoundError(f"the room {self._room!r} has no utterance {utterance_id!r}")
            meeting, number = record.meeting, None
            if speaker is not None and speaker != NEW:
                number = (await self._find_in(meeting, speaker)).number
            said = Attribution(
                utterance_id, None, talk_s(Utterance.model_validate_json(record.body))
            )
            await self._store.admit(record.seq, meeting, record.time, said)
            if speaker == NEW:
                self._correct(Appeared(number := next(self._numbers)), meeting)
            self._correct(Assigned((utterance_id,), number, by_person=True), meeting)
        return Utterance.model_validate_json((await history.utterance(utterance_id) or record).body)

    async def delete(self, speaker: str) -> None:
        async with self._correcting():
            voice, meeting = await self._find(speaker, follow_merges=False)
            self._correct(Deleted(voice.number), meeting)
            self._on_forgetting()
        await self._store.scrub()

    async def meeting_over(self, meeting: str) -> None:
        """It has ended, or is deleted."""
        async with self._lock:
            self._diarizers.pop(meeting, None)
            self._on_forgetting()
        # These take as long as the history is large, and the room's lines wait for that lock.
        await self._store.expire(self._settings.speakers, self._settings.remember_speakers)
        await self._recall_all()

    async def reload(self) -> None:
        """Lines have been deleted from the store, with their voiceprints."""
        async with self._lock:
            await self._journal.settled()
            self._diarizers.clear()
            self._on_forgetting()

    def let_go(self) -> None:
        """Of the voiceprints in memory that are too old."""
        for diarizer in self._diarizers.values():
            diarizer.forget(time.time() - self._kept_s)

    async def _diarizer(self, meeting: str | None) -> Diarizer:
        if meeting in self._diarizers:
            return self._diarizers[meeting]
        diarizer = Diarizer(self._numbers, Policy(self._settings).most_speakers, self._known)
        with suppress(StoreError):  # the talk then goes on under new ids
            diarizer.restore(*await self._store.diarization(meeting))
            await self._recall(diarizer, meeting)
        return diarizer

    async def _recall(self, diarizer: Diarizer, meeting: str | None) -> None:
        if self._settings.remember_speakers:
            async with self._recalling:  # or an earlier reading might come back last
                known = await self._store.remembered(but_for=meeting)
            for name, embeddings in self._known.items():
                known.setdefault(name, []).extend(embeddings)
            diarizer.known = known

    async def _recall_all(self) -> None:
        for meeting, diarizer in list(self._diarizers.items()):
            await self._recall(diarizer, meeting)

    @asynccontextmanager
    async def _correcting(self) -> AsyncIterator[None]:
        async with self._lock:
            await self._journal.stored("speakers can be changed once it is back")
            yield
            await self._journal.stored("the change will be saved once it is back")
            await self._recall_all()

    async def _find(self, speaker: str, follow_merges: bool = True) -> tuple[Voice, str | None]:
        """With their meeting. The machine may have merged them a moment before a person acts."""
        number = speaker_number(speaker)
        if number is None or (found := await self._store.voice(number)) is None:
            raise NotFoundError(f"the room {self._room!r} has no speaker {speaker!r}")
        if (owner := found[0].speaker) == number:
            return found
        if not follow_merges:
            raise NotFoundError(f"{speaker} has been merged into {speaker_id(owner)}")
        return await self._find(speaker_id(owner))

    async def _find_in(self, meeting: str | None, speaker: str) -> Voice:
        voice, its_meeting = await self._find(speaker)
        if its_meeting != meeting:
            raise ConflictError(f"{speaker} is a speaker of another meeting; give both one name")
        return voice

    async def _described(self, voice: Voice, meeting: str | None) -> Speaker:
        for speaker in await self._store.speakers(meeting):
            if speaker.id == speaker_id(voice.number):
                return speaker
        raise NotFoundError(f"{speaker_id(voice.number)} has just been deleted")

    def _correct(self, change: Change, meeting: str | None) -> None:
        if meeting in self._diarizers:
            self._diarizers[meeting].apply(change)
        self._post(change, meeting)

    def _post(self, change: Change, meeting: str | None, said: Attribution | None = None) -> None:
        def speaker(voice: int | None) -> str | None:
            owner = (
                self._diarizers[meeting].speaker_of(voice) if meeting in self._diarizers else None
            )
            return None if voice is None else speaker_id(owner.number if owner else voice)

        match change:
            case Appeared(number):
                event = SpeakerEvent(change="appeared", speaker=speaker_id(number))
            case Named(number, name):
                event = SpeakerEvent(change="named", speaker=speaker_id(number), name=name)
            case Merged(gone, kept):
                event = SpeakerEvent(change="merged", speaker=speaker_id(gone), into=speaker(kept))
            case Assigned(utterances, voice):
                event = SpeakerEvent(
                    change="assigned", speaker=speaker(voice), utterances=list(utterances)
                )
            case Deleted(number):
                event = SpeakerEvent(change="deleted", speaker=speaker_id(number))
        event.meeting = meeting
        self._journal.post(event, meeting, change=change, attribution=said)
