import srt
import webvtt

from micpick_client.schemas import Utterance
from micpick_server.exports import EXPORTS


def test_text_cannot_break_out_of_a_subtitle():
    utterance = Utterance(
        id="u",
        start=3661.5,
        end=3662,
        channel="1",
        text="<b>a</b>\n\n2\n00:00:01,000 --> 00:00:02,000",
    )
    (cue,) = srt.parse(EXPORTS["srt"].whole([utterance]))
    assert (cue.start.total_seconds(), "<" in cue.content) == (3661.5, False)
    (caption,) = webvtt.from_string(EXPORTS["vtt"].whole([utterance]))
    assert caption.raw_text.startswith("&lt;b&gt;")
