"""All but the microphones."""

import asyncio
import os
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from destinations import PASSWORD, SECRET, Inbox, Mosquitto
from micpick_server.api.tls import SERVER_FILE, TRUSTED_FILE, OwnCertificate
from micpick_server.checks import installation, output, settings
from micpick_server.checks.installation import Listening, check_all
from micpick_server.config.load import load_settings
from micpick_server.service.folder_lock import FolderLock
from micpick_server.store.database import Database
from programs import free_port


@pytest.fixture
def checked(tmp_path, monkeypatch):
    """Gives "grade: text" by subject. Loading the models takes time, so it must be asked for."""
    real = installation.check_models
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")  # so that it is put back

    def check(models=False, **flags):
        monkeypatch.setattr(installation, "check_models", real if models else lambda _: [])
        given = load_settings(None, {"port": 0, "data_dir": tmp_path / "data"} | flags)
        found = check_all(given, "them", Listening([], None, 0, None))
        return {each.subject: f"{each.grade}: {each.text}" for each in found}

    return check


def made_store(tmp_path, version=None):
    async def make():
        await (database := Database(path)).open()
        await database.close()

    (path := tmp_path / "data/micpick.db").parent.mkdir()
    asyncio.run(make())
    if version:
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("UPDATE meta SET value = ? WHERE key = 'schema_version'", [version])
    return path


def test_a_new_installation_is_well_and_nothing_is_made(checked, tmp_path, monkeypatch):
    monkeypatch.setenv("MICPICK_CACHE_DIR", str(tmp_path / "cache"))
    found = checked(models=True)
    assert not [text for text in found.values() if text.startswith("fault")]
    assert "`micpick prepare`" in found["models"]
    assert [*tmp_path.iterdir()] == []


def test_a_missing_model_is_named_and_not_fetched(checked, tmp_path):
    assert "none does not exist" in checked(True, model_dir=tmp_path / "none")["models"]
    best = {"quality": "best", "reviser": "nobody/whisper-none"}
    assert checked(True, defaults=best)["models"].startswith("fault: the model nobody/whisper-none")


@pytest.mark.parametrize(
    ("version", "said"),
    [(None, "ok: .* in order"), (1, "note: .*`micpick backup` first"), (99, "fault: .* later")],
)
def test_a_store_is_judged_by_its_version_and_left_as_it_was(checked, tmp_path, version, said):
    folder = made_store(tmp_path, version).parent
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert re.match(said, checked()["store"])
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_damaged_store_is_a_fault(checked, tmp_path):
    path = made_store(tmp_path)
    for data in (path.read_bytes()[:4096].ljust(path.stat().st_size, b"x"), b"no database" * 99):
        path.write_bytes(data)
        assert re.match("fault: cannot read .*`micpick restore`", checked()["store"])


def test_a_folder_that_is_full_or_barred_or_a_file_is_a_fault(checked, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert "file is not a folder" in checked(data_dir=tmp_path / "file/data")["data folder"]
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=300_000_000))
    assert "hours of audio" in checked(defaults={"record": True})["data folder"]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=5_000_000))
    assert re.match("fault: .* 5 MB free", checked()["data folder"])
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    assert re.match("fault: .* may not write", checked()["data folder"])


def test_postgres_is_only_read_and_its_password_is_never_shown(checked, empty_database):
    for _ in range(2):
        assert checked(database_url=empty_database)["store"].endswith("is empty, and ready")
    said = checked(database_url=f"postgresql://me:sec/ret@127.0.0.1:{free_port()}/db")["store"]
    assert said.startswith("fault: cannot use the PostgreSQL database")
    assert not re.search(r"\b(sec|ret)\b", said)


def test_a_port_or_a_folder_that_is_taken_is_a_fault(checked, tmp_path, endpoint):
    port = endpoint.server_port
    assert checked(port=port)[f"port {port}"].startswith("fault: it is in use, by a program")
    (lock := FolderLock(tmp_path / "data")).claim()
    assert checked()["port 0"].startswith("fault: a micpick on another port is using")
    lock.release()


def test_settings_that_would_fail_at_the_start_are_a_fault(checked, tmp_path):
    rooms = {"a": {"voices": {"Ada": tmp_path / "ada.wav"}}}
    assert re.match("fault: .*ada.wav does not exist", checked(rooms=rooms)["settings"])


def test_an_output_device_that_is_not_there_is_a_fault(checked, monkeypatch):
    monkeypatch.setattr(output, "list_outputs", list)
    said = checked(rooms={"a": {"output_device": "cable"}})["output device"]
    assert said.startswith("fault: there is no output device 'cable'")


def test_a_certificate_is_judged_by_its_dates(checked, tmp_path, monkeypatch):
    OwnCertificate(tmp_path, [], [], found=[])
    tls = dict.fromkeys(("cert", "key"), tmp_path / SERVER_FILE)
    assert checked(tls=tls)["certificate"].startswith("ok: ")
    assert (
        "as a PEM certificate" in checked(tls=tls | {"key": tmp_path / TRUSTED_FILE})["certificate"]
    )
    later = datetime.now(UTC) + timedelta(days=9999)
    monkeypatch.setattr(settings, "datetime", SimpleNamespace(now=lambda _: later))
    assert re.match("fault: .* expired", checked(tls=tls)["certificate"])


def test_the_broker_and_each_receiver_are_tried_with_no_event(checked, tmp_path):
    gone = {"url": f"http://127.0.0.1:{free_port()}", "secret": SECRET, "name": "gone"}
    with Mosquitto(tmp_path) as broker, Inbox() as inbox:
        found = checked(mqtt={"url": broker.url}, webhooks=[inbox.settings, gone])
        refused = checked(mqtt={"url": broker.url, "password": "wrong"})["MQTT broker"]
    grades = [found[name][:2] for name in ("MQTT broker", "webhook 1", "webhook gone")]
    assert (grades, inbox.requests) == (["ok", "ok", "fa"], [])
    assert re.match("fault: .*`password`", refused)
    assert PASSWORD not in str(found)


def test_endpoints_are_asked_with_their_keys(checked, endpoint):
    table = {"url": endpoint.url, "model": "m", "api_key": "key"}
    both = {"remote": table, "chat": table}
    found = checked(defaults=both)
    assert found["remote recognizer"][:2] == found["chat endpoint"][:2] == "ok"
    assert endpoint.forms[0]["key"] == endpoint.chats[0]["key"] == "Bearer key"
    endpoint.answer, endpoint.reply = 401, lambda _: 401
    found = checked(defaults=both)
    for subject in ("remote recognizer", "chat endpoint"):
        assert re.match("fault: .*401.*`api_key`", found[subject])
