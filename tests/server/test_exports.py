import html
import io
import re

import docx
import meeteval
import pytest
import srt
import webvtt
from markdown_it import MarkdownIt
from pyannote.database.util import load_rttm

from made_up import STARTED
from micpick_client.schemas import Utterance
from micpick_server.exports import EXPORTS, Page

HOSTILE = "<b>a</b> **b** [c](d) `e` &amp; \\ _f_\n\n2\n00:00:01,000 --> 00:00:02,000"


def said(start, speaker=None, name=None, text="Yes."):
    fields = {"speaker": speaker, "speaker_name": name, "text": text}
    return Utterance(id="u", start=start, end=start + 2, channel="1", **fields)


def export(kind, *utterances, title="Board", **options):
    return EXPORTS[kind].whole(utterances, Page(title, **options)).decode()


@pytest.mark.parametrize("labelled", [False, True])
def test_text_and_names_cannot_break_out_of_a_subtitle(labelled):
    utterance = said(3661.5, "S1", HOSTILE, HOSTILE)
    cues = list(srt.parse(export("srt", utterance, labelled=labelled)))
    assert cues[0].start.total_seconds() == 3661.5
    assert not any({*"<>"} & {*cue.content} for cue in cues)
    captions = webvtt.from_string(export("vtt", utterance, labelled=labelled))
    plain = " ".join(HOSTILE.split())
    assert html.unescape(" ".join(" ".join(c.text for c in captions).split())) == plain
    assert {c.voice and html.unescape(c.voice) for c in captions} == {plain if labelled else None}


def test_labels_are_names_or_else_ids_and_come_only_when_asked_for():
    talk = said(0, "S1", "Chair"), said(2, "S2"), said(4)
    assert export("text", *talk, labelled=True) == "Chair: Yes.\nS2: Yes.\nYes.\n"
    for kind in ("text", "srt", "vtt"):
        assert export(kind, *talk) == export(kind, said(0), said(2), said(4))


def test_minutes_have_a_paragraph_for_each_speech():
    talk = (
        said(61, "S1", "Chair"),
        said(64, "S1", "Chair", "No."),
        said(90, "S1", "Chair"),
        said(93),
    )
    assert export("markdown", *talk, zero_s=1).split("\n\n") == [
        "# Board",
        "**Chair** (00:01:00): Yes. No.",
        "**Chair** (00:01:29): Yes.",
        "**Unknown** (00:01:32): Yes.\n",
    ]


def test_names_stay_text_in_minutes():
    text = export("markdown", said(0, "S1", HOSTILE, HOSTILE), title=HOSTILE)
    title, line = (token.children for token in MarkdownIt().parse(text) if token.children)
    plain = " ".join(HOSTILE.split())
    assert [token.content for token in title] == [plain]
    assert [token.content for token in line if token.content] == [plain, f" (00:00:00): {plain}"]


@pytest.mark.parametrize("title", ["Q3 plan", "NA", "007"])
def test_scoring_tools_read_rttm_and_seglst_as_they_are(title, tmp_path):
    talk = said(1, "S1", 'N/A "x"'), said(2, "S2"), said(5)
    (path := tmp_path / "a.rttm").write_text(export("rttm", *talk, title=title))
    (annotation,) = load_rttm(path).values()
    assert [(s.start, s.end, who) for s, _, who in annotation.itertracks(yield_label=True)] == [
        (1, 3, "S1_N_A_x_"),
        (2, 4, "S2"),
        (5, 7, "unknown"),
    ]
    (path := tmp_path / "a.json").write_text(export("seglst", *talk, title=title))
    segments = meeteval.io.load(path)
    assert [each["speaker"] for each in segments] == ['N/A "x"', "S2", "unknown"]
    assert meeteval.wer.tcpwer(segments, segments, collar=5)[title].length == 3


def paragraphs(kind, *utterances, title="Board", **options):
    """With the cells of a table as paragraphs too."""
    file = EXPORTS[kind].whole(utterances, Page(title, **options))
    if kind == "html":
        assert not re.search(rb"<(script|link|img)|https?:|url\(", file)
        found = re.findall(r"<(h\d|p|td|th)\b.*?>(.*?)</\1>", file.decode().replace("<br>", " "))
        return [html.unescape(re.sub("<.*?>", "", text)) for _, text in found]
    texts = []
    for part in docx.Document(io.BytesIO(file)).iter_inner_content():
        cells = (
            [cell for row in part.rows for cell in row.cells] if hasattr(part, "rows") else [part]
        )
        texts += [re.sub(r"\(([\d:]{8})\)", r"\1", cell.text) for cell in cells if cell.text]
    return texts


@pytest.mark.parametrize("kind", ["docx", "html"])
def test_a_document_says_who_was_there_and_has_a_paragraph_for_each_speech(kind):
    talk = (
        said(1, "S2"),
        said(4, "S1", "Chair"),
        said(7, "S1", "Chair", "No."),
        said(40, "S1", "Chair"),
    )
    assert paragraphs(kind, *talk, started=STARTED, end_s=200) == [
        *("Board", "2026-01-05 09:30 UTC · 3 min"),
        *("Who was there", "Talk", "Share", "Chair", "6 s", "75%", "S2", "2 s", "25%"),
        *("Transcript", "S2 00:00:01 Yes.", "Chair 00:00:04 Yes. No. Yes."),
    ]
    assert "Chair" not in "".join(paragraphs(kind, *talk, named=False))
    plain, hostile = " ".join(HOSTILE.split()), f"{HOSTILE}\0\ud800"
    found = paragraphs(
        kind,
        said(0).model_copy(update=dict.fromkeys(("text", "speaker_name"), hostile)),
        title=hostile,
    )
    assert (found[0], found[-1]) == (plain, f"{plain} 00:00:00 {plain}")
