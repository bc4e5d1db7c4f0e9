import base64
import json
import re
import sqlite3
import time
from contextlib import closing
from email.utils import formatdate

import httpx
import pytest

import postgres
from destinations import SECRET, Inbox
from gateway import Gateway, soon
from micpick_server.config.signals import Webhook
from micpick_server.errors import StoreError
from micpick_server.service.signals import senders, webhook_queue, webhooks
from micpick_server.service.signals.failures import DeliveryError
from micpick_server.service.signals.receiver import Message, Receiver
from micpick_server.store import deliveries
from micpick_server.store.copying import load_into_postgres, release_rooms, snapshot
from support import ROOT

OTHER_SECRET = "whsec_" + base64.b64encode(b"another key of enough length").decode()


@pytest.fixture(autouse=True)
def short_times(monkeypatch):
    monkeypatch.setattr(webhook_queue, "_FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(webhook_queue, "_LONGEST_PAUSE_S", 0.05)
    monkeypatch.setattr(webhook_queue, "_PAGE", 2)
    monkeypatch.setattr(webhook_queue, "_TALK_FRESH_S", 600)
    monkeypatch.setattr(webhook_queue, "_CLAIM_S", 5)
    monkeypatch.setattr(webhooks, "_LOOK_EVERY_S", 0.05)
    monkeypatch.setattr(senders, "_REPORT_EVERY_S", 0.02)
    monkeypatch.setattr(senders, "_REPORTED_AFTER_S", 0)
    monkeypatch.setattr(senders, "_LAST_WORD_S", 60)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "store"


@pytest.fixture(params=["sqlite", "postgresql"])
def store(request, file):
    return file if request.param == "sqlite" else request.getfixturevalue("empty_database")


async def texts_up_to(inbox, last):
    await soon(lambda: last in [event.get("text") for event in inbox.events])
    return [event.get("text") for event in inbox.events]


async def test_what_waited_goes_out_in_order_as_it_is_now_after_a_restart(store, inbox):
    async with Gateway(store) as gateway:
        await (await gateway.open("r")).say("before there was a webhook")
    inbox.stop()
    async with Gateway(store, webhooks=[inbox.settings]) as gateway:
        room = await gateway.open("r")
        for text in ("struck", "misheard", 'Zoë said "{{ 1 }}"\n'):
            await room.say(text)
        await room.say("deleted", "m")
        await soon(lambda: "refuses the connection" in gateway.problem and gateway.backlog == 4)
        await room.revise("struck", "")
        await room.revise("misheard", "mended")
        await room.journal.history.delete_meeting("m")
        await room.say("last")
    inbox.start()
    async with Gateway(store, webhooks=[inbox.settings]) as gateway:
        texts = await texts_up_to(inbox, "last")
        await soon(lambda: not (gateway.problem or gateway.backlog))
    assert texts == ["mended", 'Zoë said "{{ 1 }}"\n', "", "mended", "last"]
    assert inbox.events[0]["words"] == []
    assert {(body["room"], body["type"]) for body in inbox.taken.values()} == {
        ("r", "utterance"),
        ("r", "revision"),
    }
    inbox.taken.clear()
    async with Gateway(store, webhooks=[inbox.settings]) as gateway:
        await (await gateway.open("r")).say("new")
        assert await texts_up_to(inbox, "new") == ["new"]


async def test_a_retry_has_the_same_id_and_the_room_is_told_once(file, inbox):
    inbox.answer = 500
    hook = inbox.settings | {"name": "crm", "events": ["utterance", "notice"]}
    async with Gateway(file, webhooks=[hook]) as gateway:
        await (room := await gateway.open("r")).say("one")
        await soon(lambda: len(inbox.requests) > 2 and room.journal.seq == 2)
        inbox.answer = 204
        await soon(lambda: room.journal.seq == 3)
        await room.say("two")
        assert await texts_up_to(inbox, "two") == ["one", "two"]
        notices = [json.loads(each.body) for each in await room.journal.read(0, 9, "notice")]
    assert len({headers["webhook-id"] for headers, _ in inbox.requests}) == 2
    assert [(each["code"], each["message"]) for each in notices] == [
        ("webhook-failed", "Webhook crm fails: the receiver answers with status 500."),
        ("webhook-recovered", "Webhook crm works again."),
    ]


async def test_one_that_hangs_holds_up_neither_the_room_nor_another_webhook(file, inbox):
    inbox.open.clear()
    with Inbox() as other:
        hooks = [inbox.settings, other.settings | {"rooms": ["r"]}]
        async with Gateway(file, webhooks=hooks) as gateway:
            await (await gateway.open("private")).say("not for the other")
            room = await gateway.open("r")
            for text in "abc":
                await room.say(text)
            assert (await texts_up_to(other, "c"), inbox.taken) == ([*"abc"], {})
            inbox.open.set()
            await soon(lambda: len(inbox.taken) == 4)


async def test_talk_keeps_its_place_and_of_stale_talk_only_a_needed_end_is_sent(
    file, inbox, monkeypatch
):
    hook = inbox.settings | {"events": ["talk", "utterance"]}
    async with Gateway(file, webhooks=[hook]) as gateway:
        room = await gateway.open("r")
        inbox.open.clear()
        await room.say("one")
        room.talk("heard", "start")
        await room.say("two")
        inbox.open.set()
        await texts_up_to(inbox, "two")
        monkeypatch.setattr(webhook_queue, "_TALK_FRESH_S", -1)
        for name, state in (("missed", "start"), ("heard", "end"), ("missed", "end")):
            room.talk(name, state)
        await room.say("three")
        await texts_up_to(inbox, "three")
    assert [(event["id"], event.get("state")) for event in inbox.events] == [
        ("one", None),
        ("heard", "start"),
        ("two", None),
        ("heard", "end"),
        ("three", None),
    ]


async def test_on_a_full_disk_events_go_out_from_memory_and_not_again_later(file, inbox):
    async def full(*_):
        raise StoreError("database or disk is full")

    async with Gateway(file, webhooks=[inbox.settings]) as gateway:
        room, gateway.database.transaction = await gateway.open("r"), full
        await room.say("one")
        await room.say("two")
        assert await texts_up_to(inbox, "two") == ["one", "two"]
        del gateway.database.transaction
        await room.say("three")
        assert await texts_up_to(inbox, "three") == ["one", "two", "three"]
    inbox.taken.clear()
    async with Gateway(file, webhooks=[inbox.settings]) as gateway:
        await (await gateway.open("r")).say("new")
        assert await texts_up_to(inbox, "new") == ["new"]


async def test_a_backlog_follows_a_name_to_a_new_url_and_a_backup_to_postgresql(
    file, inbox, database_url, tmp_path
):
    with Inbox() as wrong:
        wrong.answer = 404
        for more in ({}, {"name": "crm"}):
            async with Gateway(file, webhooks=[wrong.settings | more]) as gateway:
                await (await gateway.open("r")).say(f"with {len(more)} names")
                await soon(lambda: "check the path" in gateway.problem)
    snapshot(file, copy := tmp_path / "copy")
    release_rooms(copy)
    load_into_postgres(copy, restored := postgres.created(database_url))
    async with Gateway(restored, webhooks=[inbox.settings | {"name": "crm"}]):
        assert await texts_up_to(inbox, "with 1 names") == ["with 0 names", "with 1 names"]


async def test_a_webhook_that_was_long_out_of_the_settings_begins_anew(file, inbox, monkeypatch):
    async with Gateway(file, webhooks=[inbox.settings]):
        pass
    monkeypatch.setattr(deliveries, "_FORGOTTEN_AFTER_S", -600)
    async with Gateway(file) as gateway:
        await (await gateway.open("r")).say("meanwhile")
        with closing(sqlite3.connect(file)) as store:
            await soon(lambda: not store.execute("SELECT 1 FROM webhooks").fetchall())
    monkeypatch.setattr(deliveries, "_FORGOTTEN_AFTER_S", 600)
    async with Gateway(file, webhooks=[inbox.settings]) as gateway:
        await (await gateway.open("r")).say("new")
        assert await texts_up_to(inbox, "new") == ["new"]


async def test_gateways_take_over_each_other_s_backlog_and_send_nothing_twice(
    empty_database, inbox, monkeypatch
):
    monkeypatch.setattr(webhook_queue, "_CLAIM_S", 600)
    texts, settings = [*"abcdefgh"], {"webhooks": [inbox.settings]}
    async with Gateway(empty_database) as first:
        await deliveries.Deliveries(first.database, Webhook(**inbox.settings), "").register({})
        room = await first.open("r")
        for text in texts[:-1]:
            await room.say(text)
    inbox.open.clear()
    async with (
        Gateway(empty_database, **settings) as second,
        Gateway(empty_database, **settings) as third,
    ):
        await soon(lambda: inbox.requests and second.backlog and third.backlog)
        await (await third.open("r")).say(texts[-1])
        inbox.open.set()
        await texts_up_to(inbox, texts[-1])
    assert [json.loads(body)["data"]["text"] for _, body in inbox.requests] == texts


async def test_each_answer_is_understood(inbox):
    hook = Webhook(url=inbox.url, secret=OTHER_SECRET, previous_secret=SECRET)
    receiver, message = Receiver(hook), Message.of("r", 1, 0, '{"type": "gap"}')

    async def refused(answer):
        inbox.answer = answer
        with pytest.raises(DeliveryError) as raised:
            await receiver.post(message)
        return raised.value

    for inbox.secret in (SECRET, OTHER_SECRET):
        await receiver.post(message)
    assert list(inbox.taken.values()) == [
        {
            "type": "gap",
            "timestamp": "1970-01-01T00:00:00.000Z",
            "room": "r",
            "data": {"type": "gap"},
        }
    ]
    assert "same `secret`" in str(await refused(401))
    assert "not followed" in str(await refused((307, {"Location": inbox.url})))
    for asked, wait_s in (("7", 7), ("soon", 0), (formatdate(time.time() + 9999), 3600)):
        assert (await refused((429, {"Retry-After": asked}))).wait_s == wait_s
    assert "nothing more" in str(await refused(410))
    inbox.requests.clear()
    assert ("nothing more" in str(await refused(204)), inbox.requests) == (True, [])
    await receiver.close()


async def test_the_receiver_in_the_docs_takes_a_line_and_no_forgery(
    file, inbox, monkeypatch, capsys
):
    async with Gateway(file, webhooks=[inbox.settings]) as gateway:
        await (await gateway.open("r")).say("Hello")
        headers, body = (await soon(lambda: inbox.requests))[0]
    monkeypatch.setenv("WEBHOOK_SECRET", SECRET)
    page = (ROOT / "docs/signals.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], example := {})
    async with httpx.AsyncClient(transport=httpx.ASGITransport(example["app"])) as client:
        for sent, status in ((body, 200), (body.replace(b"Hello", b"Jello"), 401)):
            answer = await client.post("http://test/micpick", content=sent, headers=dict(headers))
            assert answer.status_code == status
    assert capsys.readouterr().out == "r utterance Hello\n"
