"""An event as it is stored, and as later revisions leave it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace

from micpick_client.events import RevisionEvent, UtteranceEvent
from micpick_server.speakers.changes import Change, speaker_id
from micpick_server.store.speakers import Attribution


@dataclass(frozen=True)
class Record:
    """An event, and what is stored with it.

    Attributes:
        time: Unix time.
        stored: Its JSON, without an utterance's speaker.
        speaker, speaker_name: Those of an utterance, as far as they are known now.
        clip: An utterance's id and its FLAC audio.
        change: What a `speaker` event announces.
        revision: What a `revision` event does.
    """

    seq: int
    type: str
    meeting: str | None
    time: float
    stored: str
    speaker: int | None = None
    speaker_name: str | None = None
    clip: tuple[str, bytes] | None = None
    attribution: Attribution | None = None
    change: Change | None = None
    revision: RevisionEvent | None = None

    @property
    def body(self) -> str:
        if self.speaker is None:
            return self.stored
        name = f',"speaker_name":{json.dumps(self.speaker_name)}' if self.speaker_name else ""
        return f'{self.stored[:-1]},"speaker":"{speaker_id(self.speaker)}"{name}}}'


def revised(line: str, revision: RevisionEvent) -> str:
    """An utterance event's JSON, after a revision."""
    return revision.applied_to(UtteranceEvent.model_validate_json(line)).model_dump_json()


def after_revisions(records: Iterable[Record], later: Iterable[Record]) -> list[Record]:
    """With the revisions among `later` made, and without the lines that those withdraw."""
    revisions = {each.revision.utterance: each.revision for each in later if each.revision}
    found = []
    for record in records:
        is_line = bool(revisions) and record.type == "utterance"
        if record.revision and (latest := revisions.get(record.revision.utterance)):
            now = latest.model_copy(update={"seq": record.seq})
            found.append(replace(record, stored=now.model_dump_json(), revision=now))
        elif not (is_line and (revision := revisions.get(json.loads(record.stored)["id"]))):
            found.append(record)
        elif revision.text:
            found.append(replace(record, stored=revised(record.stored, revision)))
    return found
