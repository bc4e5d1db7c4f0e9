"""What several routes take."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Query
from pydantic import AfterValidator, BeforeValidator

from micpick_server.errors import InputError
from micpick_server.store.filters import Filter

_YEARS = range(1970, 3000)  # further out, a change of time zone or a timestamp may overflow


def _with_zone(moment: datetime) -> datetime:
    if moment.year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    return moment.astimezone(UTC)


Moment = Annotated[datetime, AfterValidator(_with_zone)]
"""ISO 8601. With no offset, it is the service's local time."""
_Optional = Annotated[Moment | None, BeforeValidator(lambda text: text or None)]
_Since = Annotated[_Optional, Query(description="Lines said from then on.")]
_Until = Annotated[_Optional, Query(description="Lines said before then.")]


async def _filter(
    since: _Since = None,
    until: _Until = None,
    speaker: Annotated[str | None, Query(description="A name, or an id such as S2.")] = None,
) -> Filter:
    return Filter(since, until, speaker or None)


async def _span(since: _Since = None, until: _Until = None) -> Filter:
    if since and until and since > until:
        raise InputError("`since` is later than `until`; swap them")
    return Filter(since, until)


Filtered = Annotated[Filter, Depends(_filter)]
Spanned = Annotated[Filter, Depends(_span)]
