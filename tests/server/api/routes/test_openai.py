import base64
import io

import numpy as np
import openai
import pytest
import soundfile
import soxr
import srt
import webvtt
from openai.types.audio import TranscriptionDiarized

from micpick_server.sources.files import encode
from support import TEXTS, said_by, wer


@pytest.fixture
def transcribe(server, scene_file):
    client = openai.OpenAI(base_url=f"{server.url}/v1", api_key="unused", max_retries=0)
    return lambda file=scene_file, **options: client.audio.transcriptions.create(
        model="whisper-1", file=file, **options
    )


def test_the_openai_package_gets_every_format(transcribe):
    verbose = transcribe(
        response_format="verbose_json", timestamp_granularities=["word", "segment"]
    )
    type(verbose).model_validate(verbose.model_dump())
    assert wer(" ".join(TEXTS), verbose.text) < 0.2
    assert [segment.channel for segment in verbose.segments] == ["1", "2", "3"]
    assert " ".join(word.word for word in verbose.words) == verbose.text
    plain = transcribe(languages=["fr", "en-GB"])
    assert [language.code for language in plain.languages] == ["en"]
    assert plain.text == transcribe(response_format="text").strip() == verbose.text
    cues = [cue.content for cue in srt.parse(transcribe(response_format="srt"))]
    assert " ".join(cues).split() == verbose.text.split()
    assert [cue.text for cue in webvtt.from_string(transcribe(response_format="vtt"))] == cues


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"file": ("a.mp3", b"text")}, "a.mp3 is not audio"),
        ({"response_format": "doc"}, "response_format"),
        ({"language": "fr"}, "English"),
        ({"languages": ["fr", "de"]}, "'fr', 'de' is not supported"),
        ({"language": "en", "languages": ["en"]}, "not both"),
        (
            {
                "response_format": "diarized_json",
                "known_speaker_names": ["A"],
                "known_speaker_references": ["a.wav"],
            },
            "no data URL",
        ),
    ],
)
def test_the_openai_package_understands_errors(options, cause, transcribe):
    with pytest.raises(openai.BadRequestError) as caught:
        transcribe(**options)
    assert caught.value.type == "invalid_request_error"
    assert cause in caught.value.body["message"]


def test_the_openai_package_reads_who_spoke_and_can_name_them(transcribe):
    def wav(audio):
        return encode(audio[0], "WAV")

    # As a recorder writes it, which is over a field's usual limit.
    sample = soxr.resample(said_by("Nagg", 1)[0], 16_000, 48_000)
    soundfile.write(file := io.BytesIO(), np.stack([sample] * 2, 1), 48_000, "FLOAT", format="WAV")
    reference = base64.b64encode(file.getvalue()).decode()
    assert len(reference) > 1 << 20
    talk = np.hstack([said_by("Reader", 1), said_by("Nagg"), said_by("Reader", 2)])
    answer = transcribe(
        ("talk.wav", wav(talk)),
        response_format="diarized_json",
        known_speaker_names=["Guest"],
        known_speaker_references=[f"data:audio/wav;base64,{reference}"],
    )
    TranscriptionDiarized.model_validate(answer.model_dump())
    assert [segment.speaker for segment in answer.segments] == ["S1", "Guest", "S1"]
