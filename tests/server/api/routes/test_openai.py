import openai
import pytest
import srt
import webvtt

from support import TEXTS, wer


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
    assert transcribe().text == transcribe(response_format="text").strip() == verbose.text
    assert (
        " ".join(cue.content for cue in srt.parse(transcribe(response_format="srt")))
        == verbose.text
    )
    assert (
        " ".join(cue.text for cue in webvtt.from_string(transcribe(response_format="vtt")))
        == verbose.text
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"file": ("a.mp3", b"text")}, "a.mp3 is not audio"),
        ({"response_format": "doc"}, "response_format"),
        ({"language": "fr"}, "English"),
    ],
)
def test_the_openai_package_understands_errors(options, cause, transcribe):
    with pytest.raises(openai.BadRequestError) as caught:
        transcribe(**options)
    assert caught.value.type == "invalid_request_error"
    assert cause in caught.value.body["message"]
