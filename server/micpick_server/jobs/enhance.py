"""Runs a chain of stages on an utterance, or chooses them.

A chosen candidate counts only if its state posteriors have less entropy than the winner's own.
Stages that are named are applied without that contest.
"""

from collections.abc import Callable, Iterable, Iterator

from micpick_dsp import sniffing
from micpick_dsp.enhance.coherence import COHERENT
from micpick_dsp.spectra import band_energies
from micpick_server.jobs.chain import Chain
from micpick_server.jobs.stages import ROOM_FILTER, SEPARATION, Signals

# Below the first, MVDR is needed against the noise, and WPE alone is not tried. Above the second, a
# dry winner is left as it is. Each candidate that is tried costs a pass of the network.
_NOISY_DB, _CLEAN_DB = 12.0, 28.0
_REVERBERANT_S = 0.35  # dry speech reads about 0.25. Lower runs WPE in vain; higher leaves echo in

Surer = Callable[[Signals, Signals], bool]
"""Whether the network is surer of the first than of the second."""


def enhance(chain: Chain, signals: Signals, surer: Surer) -> Signals:
    if chain.automatic:
        best = _automatic(signals, surer)
        return _first_surer(best, [best.then(ROOM_FILTER)], surer)
    for name in chain.stages:
        signals = signals.then(name)
    return signals


def _automatic(plain: Signals, surer: Surer) -> Signals:
    # The network is just as sure of the other talker's words, so here it has no say.
    if plain.recorded.talk and (separated := plain.then(SEPARATION)) is not plain:
        return separated
    return _first_surer(plain, _candidates(plain), surer)


def _first_surer(plain: Signals, candidates: Iterable[Signals], surer: Surer) -> Signals:
    return next((each for each in candidates if each is not plain and surer(each, plain)), plain)


def _candidates(signals: Signals) -> Iterator[Signals]:
    """At most two, by what the winner's surroundings call for; none if they are clean."""
    echo_s = sniffing.reverberation_s(band_energies(signals.own))
    snr_db = signals.recorded.winner.measures["snr"]
    # Noise can hide the decays that would show reverberation.
    reverberant = snr_db < _CLEAN_DB if echo_s is None else echo_s > _REVERBERANT_S
    if signals.recorded.winner.health == "hum":
        yield signals.then("notch")
        return
    if not reverberant and snr_db >= _CLEAN_DB:
        return
    signals = signals.lined_up(COHERENT)
    if not signals.others:
        if reverberant and snr_db >= _NOISY_DB:
            yield signals.then("wpe-single")
        return
    if reverberant:
        yield signals.then("wpe").then("mvdr" if snr_db < _NOISY_DB else "delay-sum")
    yield signals.then("mvdr")
