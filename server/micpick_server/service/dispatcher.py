"""Where each thing goes that a live room's core makes, and what it need not make."""

from typing import Protocol

from micpick_client.events import ChannelEvent, SwitchEvent
from micpick_dsp.types import RATE
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.output import OnAir
from micpick_server.engine.plan import rank
from micpick_server.engine.room import Dropped, Product, Room
from micpick_server.engine.status import Status
from micpick_server.engine.talk.changes import TalkChange
from micpick_server.engine.talk.excerpt import Excerpt, Withdrawn
from micpick_server.engine.talk.forecasts import Forecast
from micpick_server.jobs.selector import Selector
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.listening import Listening
from micpick_server.service.meetings import Meetings
from micpick_server.service.metrics import Metrics
from micpick_server.service.output_streams import OutputStreams
from micpick_server.service.pipeline import Pipeline
from micpick_server.service.presence import Presence
from micpick_server.service.recorders import Recorders
from micpick_server.service.speakers import Speakers
from micpick_server.service.talk_events import TalkEvents

_LEAST_GAP_S = 1.0  # less unused audio is only in a notice


class Host(Protocol):
    """The parts of a live room."""

    name: str
    settings: RoomSettings
    core: Room
    intake: Intake
    journal: Journal
    listening: Listening
    meetings: Meetings
    output: OutputStreams
    pipeline: Pipeline
    presence: Presence
    recorders: Recorders
    speakers: Speakers

    def notify(self, code: str, message: str) -> None: ...

    def report_gap(self, device: str | None, start_s: float, end_s: float | None) -> None: ...


class Dispatcher:
    """Talk that the room does not listen to gets no further than here."""

    def __init__(self, room: Host, status: Status, metrics: Metrics) -> None:
        self._room, self._status, self._metrics = room, status, metrics
        self._talk = TalkEvents(room.journal, room.speakers, lambda: room.meetings.current_id)

    def order(self) -> None:
        """Tell the core what somebody has a use for."""
        room, core = self._room, self._room.core
        core.output.rates = room.output.rates | ({RATE} if room.recorders.live else set())
        read = bool(room.journal.subscribers) and room.listening.announced.listening
        core.wants_partials = read and room.settings.partials
        core.wants_forecasts = read and room.pipeline.takes_forecasts
        core.wants_talk = bool(room.journal.subscribers or room.journal.followers)

    def dispatch(self) -> None:
        room = self._room
        for product in (products := room.core.take()):
            self._send(product)
        for job, late in room.intake.release_late():
            if room.listening.hears(job.spec.utterance.start, job.spec.utterance.end):
                room.pipeline.begin(job, late)
        if any(isinstance(each, Excerpt) and not each.partial for each in products):
            self._status.sniff()

    def _send(self, product: Product) -> None:
        room = self._room
        match product:
            case Excerpt() if room.listening.hears(product.start_s, product.end_s):
                room.pipeline.submit(product)
            case Excerpt() if not product.partial:
                room.pipeline.withdraw(product.id)
                self._pass_over(product)
            case Withdrawn():
                room.pipeline.withdraw(product.id)
            case Forecast(excerpt=turn):
                if turn is None or room.listening.hears(turn.start_s, turn.end_s):
                    room.pipeline.expect(product)
            case TalkChange():
                self._talk.tell(product, named=room.listening.hears(product.at, product.at))
            case Dropped():
                self._dropped(product)
            case OnAir():
                room.output.send(product := room.listening.audible(product))
                if product.rate == RATE:
                    for meeting, piece in room.meetings.spans.pieces(product):
                        room.recorders.stream(meeting, piece)
            case ChannelEvent():
                room.presence.take(product)
            case SwitchEvent():
                room.journal.post(product, None)
                self._metrics.switches.labels(room.name).inc()

    def _pass_over(self, turn: Excerpt) -> None:
        """It is ranked by signal measures alone, since the others decode its words."""
        ranking, _ = rank(turn, Selector(self._room.core.policy.selector.first))
        self._room.listening.pass_over(turn.start_s, ranking)
        self._status.count_win(ranking[0].channel)

    def _dropped(self, dropped: Dropped) -> None:
        room, device, seconds = self._room, dropped.device, dropped.seconds
        self._status.count_dropped(dropped)
        self._metrics.dropped.labels(room.name).inc(seconds)
        message = f"{seconds:.2f} s of audio from {device} went unused: {dropped.why}"
        room.notify("audio-dropped", message)
        if seconds >= _LEAST_GAP_S:
            room.report_gap(device, room.core.now_s - seconds, room.core.now_s)
