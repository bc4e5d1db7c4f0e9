"""`micpick calibrate`."""

import io
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Table
from typer import Argument, Option

from micpick_server.cli import common
from micpick_server.cli.writing import write_file
from micpick_server.errors import DeviceError, InputError

if TYPE_CHECKING:
    from micpick_dsp.types import Signal

_PLAYED_RATE = 48_000  # one that nearly every sound card and player takes
_TAIL_S = 2.5  # recorded beyond the sweep's length: its lead-in, latency and the room's decay
_LONGEST_RECORDING_S = 300  # each is held and deconvolved whole, in memory


def calibrate(
    recordings: Annotated[list[Path] | None, Argument(help="Recordings of the sweep.")] = None,
    device: Annotated[
        list[str] | None, Option(help="Or record now from this sound card. Repeatable.")
    ] = None,
    speaker: Annotated[str | None, Option(help="The output that plays the sweep.")] = None,
    seconds: Annotated[float, Option(min=1, max=60, help="The sweep's length.")] = 5.0,
    write_sweep: Annotated[
        Path | None, Option(help="Only write the sweep, as WAV, to play elsewhere.")
    ] = None,
    output: Annotated[Path | None, Option(help="The JSON file for a room's `places`.")] = None,
    responses: Annotated[
        Path | None, Option(help="A folder for the responses, for `micpick adapt`.")
    ] = None,
) -> None:
    """Measure each microphone's response to a sweep played from a talker's place."""
    from micpick_dsp import responses as measure
    from micpick_dsp.types import RATE
    from micpick_server.engine.layout import Calibration, Response

    common.set_up_logging()
    if write_sweep is not None:
        played = measure.log_sweep(seconds, _PLAYED_RATE)
        write_file(write_sweep, _wav(played, _PLAYED_RATE, "PCM_16"))
        return
    if bool(recordings) == bool(device):
        raise InputError("give either recordings of the sweep (see --write-sweep) or --device")
    heard = _read(recordings) if recordings else _record(device or [], speaker, seconds)
    sweep, found = measure.log_sweep(seconds), {}
    table = Table("Channel", "T60 (s)", "Direct/reverberant (dB)", "Late share", box=None)
    for number, (name, audio) in enumerate(heard.items(), 1):
        if (response := measure.impulse_response(audio, sweep)) is None:
            table.add_row(name, "did not hear the sweep")
            continue
        found[name] = result = Response(
            t60_s=measure.t60_s(response),
            direct_to_reverberant_db=measure.direct_to_reverberant_db(response),
            late_energy_ratio=measure.late_energy_ratio(response[None])[0],
            bands=measure.decay(response),
        )
        t60 = "too noisy" if result.t60_s is None else f"{result.t60_s:.2f}"
        table.add_row(
            name, t60, f"{result.direct_to_reverberant_db:.1f}", f"{result.late_energy_ratio:.3f}"
        )
        if responses is not None:
            path = responses / f"{output.stem if output else 'response'}-{number}.wav"
            write_file(path, _wav(response / abs(response).max(), RATE, "FLOAT"))
    if not found:
        raise InputError(
            f"no channel holds a sweep of {seconds:g} s; check --seconds and the volume"
        )
    common.output.print(table)
    if output is not None:
        write_file(output, Calibration(channels=found).model_dump_json(indent=2).encode())


def _wav(audio: "Signal", rate: int, subtype: str) -> bytes:
    import soundfile

    soundfile.write(file := io.BytesIO(), audio, rate, subtype, format="WAV")
    return file.getvalue()


def _read(paths: list[Path]) -> dict[str, "Signal"]:
    import numpy as np

    from micpick_dsp.pcm import Resampler
    from micpick_server.sources.opening import InputOptions, open_audio
    from micpick_server.sources.recordings import tracks_of

    heard: dict[str, Signal] = {}
    for track in tracks_of(open_audio(paths, InputOptions())):
        if track.file.seconds > _LONGEST_RECORDING_S:
            raise InputError(
                f"{track.file.label} is over {_LONGEST_RECORDING_S} s; cut it to the sweep"
            )
        audio = np.concatenate(list(track.file.blocks()), axis=1)
        heard.update(
            zip(
                track.channels,
                Resampler(track.file.rate, len(audio))(audio, last=True),
                strict=True,
            )
        )
    return heard


def _record(cards: list[str], speaker: str | None, seconds: float) -> dict[str, "Signal"]:
    import numpy as np

    from micpick_dsp.pcm import Resampler
    from micpick_dsp.responses import log_sweep
    from micpick_server.config.room_settings import SoundCard
    from micpick_server.engine.devices.roster import channel_names
    from micpick_server.sources.soundcard import Capture, sounddevice

    with ExitStack() as stack:
        pieces: dict[Capture, list[Signal]] = {
            stack.enter_context(closing(Capture(SoundCard(device=card)))): [] for card in cards
        }
        time.sleep(1)
        try:
            target = int(speaker) if speaker and speaker.isdecimal() else speaker
            sounddevice().play(
                np.pad(log_sweep(seconds, _PLAYED_RATE), _PLAYED_RATE // 2),
                _PLAYED_RATE,
                device=target,
            )
        except (ValueError, sounddevice().PortAudioError) as error:
            raise DeviceError(f"cannot play the sweep: {error}") from error
        for _ in range(int((seconds + _TAIL_S) * 2) + 1):
            time.sleep(0.5)
            for capture, audio in pieces.items():
                audio.append(capture.read()[0])
        sounddevice().stop()
    return {
        name: row
        for capture, audio in pieces.items()
        for name, row in zip(
            channel_names(capture.input.name, capture.channels),
            Resampler(capture.rate, capture.channels)(np.concatenate(audio, axis=1), last=True),
            strict=True,
        )
    }
