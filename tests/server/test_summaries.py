import json
import re

import pytest

from made_up import line
from micpick_server.config.room_settings import Chat
from micpick_server.errors import JobError
from micpick_server.summaries import draft

POINT = {"text": "Agreed.", "lines": [2]}


async def drafted(endpoint, count=3, progress=lambda _: None, **settings):
    lines = [line(n, f"This is remark {n} of a long and wordy meeting.") for n in range(count)]
    return await draft(Chat(url=endpoint.url, model="small", **settings), lines, progress)


async def test_a_long_meeting_goes_in_parts_and_each_point_keeps_its_lines(endpoint):
    def reply(numbered):
        first = re.search(r"remark \d+", numbered)[0]
        point = {"text": f"On {first}.", "lines": [1]}
        return json.dumps({"summary": [point], "actions": [point]})

    endpoint.reply, shares = reply, []
    summary = await drafted(endpoint, 400, shares.append, part_words=200)
    sent = [chat["messages"][-1]["content"] for chat in endpoint.chats]
    assert max(len(text.split()) for text in sent) < 300
    assert re.findall(r"is remark (\d+)", "".join(sent)) == [*map(str, range(400))]
    assert len(summary.summary) < 10 < len(summary.actions) == len(shares)
    for point in summary.summary + summary.actions:
        assert point.text == f"On remark {point.utterances[0][1:]}."


@pytest.mark.parametrize(
    "answer",
    [
        f"<think>{{'decisions'}}</think>Here:\n```json\n{json.dumps({'decisions': [POINT]})}\n```",
        json.dumps({"Decisions": POINT | {"lines": "[2]"}}),
        json.dumps({"decisions": [POINT, POINT, {"text": "Made up.", "lines": [0, 9]}, "Bare."]}),
    ],
)
async def test_a_small_models_answer_is_understood_and_what_cites_nothing_left_out(
    endpoint, answer
):
    endpoint.reply = lambda _: 400 if "response_format" in endpoint.chats[-1] else answer
    summary = await drafted(endpoint)
    assert [(point.text, point.utterances) for point in summary.decisions] == [("Agreed.", ["u1"])]


@pytest.mark.parametrize(
    ("answer", "why"),
    [("Sure!", "not the JSON"), (404, "check chat.url"), ({"a": 1}, "no chat completion")],
)
async def test_a_failure_names_its_cause(endpoint, answer, why):
    endpoint.reply = lambda _: answer
    with pytest.raises(JobError, match=why):
        await drafted(endpoint)
