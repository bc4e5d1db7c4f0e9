"""The sound cards to which rooms would play. None is given any sound."""

from collections.abc import Iterator

from micpick_server.checks.findings import Finding
from micpick_server.errors import DeviceError
from micpick_server.sources.soundcard import find_output, list_outputs, sounddevice


def check_output(wanted: str, served: bool) -> Iterator[Finding]:
    if served:
        yield Finding("note", "output device", f"{wanted} is left to the running service")
        return
    card, module = find_output(wanted, list_outputs()), sounddevice()
    try:
        module.check_output_settings(card.index, min(card.channels, 2), samplerate=card.rate)
    except module.PortAudioError as error:
        raise DeviceError(f"cannot open {card.name}: {error}") from error
    yield Finding("ok", "output device", f"{card.name} can play at {card.rate} Hz")
