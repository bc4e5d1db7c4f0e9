"""Which microphones hear best."""

from fastapi import APIRouter

from micpick_client.schemas import Ranking
from micpick_server.api.context import Readable

router = APIRouter(prefix="/rooms/{room}", tags=["rankings"])


@router.get("/ranking")
async def ranking(live: Readable) -> Ranking:
    """Of the latest utterance."""
    for record in await live.journal.read(0, 1, "utterance", newest=True):
        return Ranking.model_validate_json(record.body)
    return Ranking(channel=None, ranking=[])
