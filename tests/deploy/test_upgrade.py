"""Stores and the client of each release, which is taken from the repository's history."""

import json
import os
import subprocess
import sys

import pytest

from destinations import Inbox
from following import revise_and_read, talk_and_correct_at_random
from micpick_server.api.tls import OwnCertificate
from programs import handshake, receive, until
from support import ROOT, need, said_by

RELEASES = {1: "8603266", 2: "b284d79"}
"""By the version of their store."""
OLD_CLIENT = """
import sys
from micpick_client import Client, events
assert not hasattr(events, "RevisionEvent")
with Client(sys.argv[1]) as client:
    with client.microphone("spare") as microphone:
        microphone.send(bytes(64_000))
    stored = [utterance.text for utterance in client.utterances("r")]
    replayed = (event.text for event in client.events("r", after=0) if event.type == "utterance")
    assert [next(replayed) for _ in stored] == stored == client.transcript("r").splitlines()
    print(len(stored), len(client.meetings("r")), client.ranking("r").channel)
"""


def released(version, folder):
    """An environment in which `micpick` is that release."""
    release = RELEASES[version]
    archive = subprocess.run([need("git"), "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the commit {release}")
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    packages = (folder / name for name in ("dsp", "models", "server", "clients"))
    return {"PYTHONPATH": os.pathsep.join(map(str, packages))}


def everything(server):
    utterances = server.utterances("r")
    with server.socket("r", "events", after=0) as events:
        last = server.http.get("/v1/rooms").json()["rooms"][0]["seq"]
        replayed = [json.loads(events.recv(30))]
        while replayed[-1]["seq"] < last:
            replayed.append(json.loads(events.recv(30)))
    clips = [
        server.http.get(f"/v1/rooms/r/utterances/{u['id']}/audio").raise_for_status().content
        for u in utterances
    ]
    return utterances, replayed, clips, server.get("r", "meetings")


def released_part(now, then):
    """Without the fields that have been added since."""
    if isinstance(then, dict):
        return {key: released_part(now[key], value) for key, value in then.items()}
    if isinstance(then, list | tuple):
        return type(then)(released_part(*pair) for pair in zip(now, then, strict=True))
    return now


@pytest.mark.parametrize(("store", "version"), [("sqlite", 1), ("sqlite", 2), ("postgresql", 2)])
def test_a_released_store_opens_whole_and_the_released_client_works(
    store, version, launch, request, endpoint, tmp_path_factory
):
    (folder := tmp_path_factory.getbasetemp() / f"release-{version}").mkdir(exist_ok=True)
    old_release = released(version, folder)
    config = {"defaults": {"store_audio": True}}
    if store == "postgresql":
        config["database_url"] = request.getfixturevalue("empty_database")
    server = launch(config=config, env=old_release)
    server.send("r", said_by("Reader", 1))
    assert server.http.get("/v1/rooms/r/speakers").status_code == {1: 404, 2: 200}[version]
    server.http.post("/v1/rooms/r/meetings", json={"name": "Ended é"})
    server.send("r", said_by("Nagg"))
    server.http.post("/v1/rooms/r/meetings", json={"name": "Still open"})
    server.http.patch("/v1/rooms/r/channels/1", json={"label": "Desk", "weight": 2, "pinned": True})
    before = everything(server)
    server.stop()
    server.env, endpoint.answer = {"MICPICK_DEFAULTS__REVISER": endpoint.url}, "REVISED"
    request.addfinalizer((inbox := Inbox()).stop)
    (server.folder / "config.yaml").write_text(json.dumps(config | {"webhooks": [inbox.settings]}))
    server.start()
    assert released_part(everything(server), before) == before
    hits = server.http.get("/v1/search", params={"q": before[0][0]["text"]}).json()["hits"]
    assert [hit["id"] for hit in hits] == [before[0][0]["id"]]

    with server.socket("r", "events") as events:
        old, _, new = server.send("r", said_by("Nagg", 1))
        channel = receive(events, "channel")
    assert (channel["label"], channel["weight"], channel["pinned"]) == ("Desk", 2, True)
    assert (new["speaker"], new["meeting"]) == (
        {1: "S1", 2: "S3"}[version],
        before[3]["meetings"][1]["id"],
    )
    moved = server.http.patch(f"/v1/rooms/r/utterances/{old['id']}", json={"speaker": "new"})
    server.http.patch(f"/v1/rooms/r/speakers/{moved.json()['speaker']}", json={"name": "Chair"})
    until(lambda: "REVISED" in server.utterances("r")[-1]["text"])
    assert until(lambda: inbox.events)[0]["id"] == new["id"]
    assert server.speakers("r") == ["Chair", before[0][1].get("speaker"), new["speaker"]]
    program = [sys.executable, "-c", OLD_CLIENT, server.url]
    assert subprocess.check_output(program, env=os.environ | old_release, timeout=60) == b"3 2 1\n"


async def test_speakers_are_kept_and_corrected_in_postgresql_too(empty_database):
    await talk_and_correct_at_random(empty_database, 0)


@pytest.mark.parametrize("failing_from", [None, "revisions"])
async def test_lines_are_revised_in_postgresql_too(failing_from, empty_database):
    await revise_and_read(empty_database, failing_from)


def test_clients_that_trust_a_released_certificate_go_on_working(tmp_path):
    code = "import pathlib; from micpick_server.api import tls; tls.self_signed(pathlib.Path(), [])"
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | released(1, tmp_path),
        check=True,
    )
    (kept := tmp_path / "kept.pem").write_bytes((trusted := tmp_path / "tls-cert.pem").read_bytes())
    for _ in ("at the upgrade", "at the next start"):
        own = OwnCertificate(tmp_path, [], ["room.test"])
        assert handshake(own.context, kept, "127.0.0.1") == handshake(
            own.context, trusted, "localhost"
        )
        assert handshake(own.context, trusted, "room.test")
        assert (own.authority_for("127.0.0.1"), bool(own.authority_for("room.test"))) == (
            None,
            True,
        )
