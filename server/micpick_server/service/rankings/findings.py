"""What an installer should change: microphones that add nothing, and seats that lack one."""

from collections.abc import Callable, Iterator, Mapping
from statistics import median

from micpick_client.schemas import Finding
from micpick_server.engine.status import NOISY_DB, advice
from micpick_server.service.rankings.tally import ChannelTally, Tally

# Fewer lines give a verdict sooner, and blame a microphone whose talker has not spoken yet.
_LEAST_LINES, _LEAST_OWN_LINES = 15, 5
# Shares of the lines: as good as the winner, faulty, and the same as another channel. Stricter ones
# miss a useless microphone; looser ones blame one that serves a quiet talker.
_HARDLY_EVER, _MOSTLY, _NEARLY_ALWAYS = 0.05, 0.5, 0.8
_SERVES_FROM = 2  # lines that a microphone wins, as someone's best, to be of use to them
# The winner's `ev` over the other channels' median: of a seat that all hear from afar, and of one
# with a microphone near it. The gap keeps seats that are much alike from being blamed.
_NO_LEAD, _CLEAR_LEAD = 1.25, 1.4


def useless_channels(
    room: Tally, speakers: Mapping[str, Tally], called: Callable[[str], str]
) -> Iterator[Finding]:
    """`called` gives a channel's label, or else its name."""
    best = ((each.best_channel, each) for each in speakers.values())
    serving = {name for name, each in best if each.channels[name].wins >= _SERVES_FROM}
    for name, channel in sorted(room.channels.items()):
        if channel.judged < _LEAST_LINES:
            continue
        twin, alike = next(iter(channel.twins.most_common(1)), ("", 0))
        if alike >= _NEARLY_ALWAYS * channel.judged:
            why = (
                f"it has the same signal as {called(twin)}. Check the wiring and the mixer's "
                "routing, or leave this channel out."
            )
        elif channel.as_good <= _HARDLY_EVER * channel.judged and name not in serving:
            why = _why_never_best(channel)
        else:
            continue
        message = f"Microphone {called(name)} adds nothing: {why}"
        yield Finding(code="adds-nothing", channel=name, message=message)


def _why_never_best(channel: ChannelTally) -> str:
    health, lines = channel.healths.most_common(1)[0]
    if health != "ok" and lines >= _MOSTLY * channel.judged:
        return (
            f"it was faulty in {lines / channel.judged:.0%} of the talk. {advice(health, None)[0]}"
        )
    snrs_db = channel.measures.get("snr")
    if not snrs_db:
        return "it heard none of the talk. See that it is near someone who talks, or take it away."
    noisy = median(snrs_db) < NOISY_DB
    return (
        "another microphone heard everyone better. "
        + f"Talk is only {median(snrs_db):.0f} dB above the noise on it. " * noisy
        + f"Move it nearer to a seat{' or away from the noise' * noisy}, or take it away."
    )


def uncovered_seats(
    speakers: Mapping[str, Tally], names: Mapping[str, str], called: Callable[[str], str]
) -> Iterator[Finding]:
    """Speakers go by their ids, and `names` has those that have one."""
    leads = {
        speaker: median(each.leads)
        for speaker, each in speakers.items()
        if len(each.leads) >= _LEAST_OWN_LINES
    }
    for speaker, own in speakers.items():
        if len(own.judged_snrs_db) < _LEAST_OWN_LINES:
            continue
        others = [lead for other, lead in leads.items() if other != speaker]
        if (snr_db := median(own.judged_snrs_db)) < NOISY_DB:
            why = (
                f"even on the best, {called(own.best_channel)}, their talk is only {snr_db:.0f} dB "
                "above the noise. Put a microphone within arm's length of that seat, or stop the "
                "noise."
            )
        elif others and leads.get(speaker, _NO_LEAD) < _NO_LEAD and median(others) >= _CLEAR_LEAD:
            why = (
                "the others have one near them, but all hear this seat from afar. Put a "
                "microphone within arm's length of it."
            )
        else:
            continue
        message = f"No microphone covers the seat of {names.get(speaker, speaker)} well: {why}"
        yield Finding(code="poorly-covered", speaker=speaker, message=message)
