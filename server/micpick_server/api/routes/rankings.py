"""Which microphones hear best."""

from fastapi import APIRouter

from micpick_client.schemas import Ranking, RankingSummary
from micpick_server.api.context import Readable
from micpick_server.api.parameters import Spanned
from micpick_server.service.rankings.latest import latest_ranking
from micpick_server.service.rankings.summary import summarize

router = APIRouter(prefix="/rooms/{room}", tags=["rankings"])


@router.get("/ranking")
async def ranking(live: Readable) -> Ranking:
    """Of the latest turn, with each channel's health as it is now."""
    return await latest_ranking(live)


@router.get("/ranking/summary")
async def summary(live: Readable, span: Spanned, meeting: str | None = None) -> RankingSummary:
    """How each microphone has done, in all and for each speaker, and what should be changed."""
    chosen = await live.meetings.get(meeting) if meeting else None
    return await summarize(live.journal.history.rankings, chosen, span, live.channels())
