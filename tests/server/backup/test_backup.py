import asyncio
import json
import zipfile

import pytest
import soundfile

import postgres
from made_up import store_meeting
from micpick_client import Client
from micpick_server.backup.manifest import UNSEALED, seal
from micpick_server.backup.restoring import restore_backup
from micpick_server.backup.writing import write_backup
from micpick_server.config.service import Settings
from micpick_server.errors import ConflictError, InputError
from programs import micpick
from support import dry, said_by


def contents(server):
    with Client(server.url) as client:
        (meeting,) = client.meetings("r")
        found = client.search("mended"), client.words("r"), client.speakers("r")
        return meeting.name, server.utterances("r"), found, client.recording("r", meeting.id, 0, 3)


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_a_running_service_is_backed_up_and_comes_back_on_the_other_database(
    store, launch, database_url, tmp_path
):
    soundfile.write(voice := tmp_path / "voice.wav", said_by("Reader", 1).T, 16_000)
    stores = [{}, {"database_url": postgres.created(database_url)}]
    old, new = stores if store == "sqlite" else stores[::-1]
    server = launch(config=old | {"defaults": {"voices": {"Reader": str(voice)}}})
    with Client(server.url) as client:
        client.start_meeting("r", "Board", record=True)
        client.edit_utterance("r", server.send("r", dry()[None])[0]["id"], "Mended.")
        client.add_word("r", "Drouet")
    file, own = tmp_path / "all.zip", ["--data-dir", server.folder / "data"]
    done = micpick("backup", file, *own, "--config", server.folder / "config.yaml")
    assert "recordings: 1; files of the settings: 2" in done.stdout
    before = contents(server)
    assert "has" in micpick("restore", file, *own, ok=False).stderr
    assert contents(server) == before
    server.stop()

    (config := tmp_path / "new.yaml").write_text(json.dumps(new))
    data = tmp_path / "program-1/data"
    done = micpick("restore", file, "--data-dir", data, "--config", config)
    assert (copy := next(data.rglob("voice.wav"))).read_bytes() == voice.read_bytes()
    assert f"{voice} is now {copy}" in done.stdout
    restored = launch(config=new)
    assert contents(restored) == before
    assert restored.send("r", dry()[None])[-1]["seq"] > before[1][0]["seq"]
    if new:
        with pytest.raises(ConflictError):
            restore_backup(file, Settings(data_dir=tmp_path / "third", **new))


@pytest.fixture
def backup(tmp_path):
    (data := tmp_path / "data").mkdir()
    asyncio.run(store_meeting(data / "micpick.db", "r", "Board", [("Chair", "Hello.")]))
    write_backup(file := tmp_path / "all.zip", Settings(data_dir=data), None)
    return file


def test_a_damaged_file_changes_nothing(backup, tmp_path):
    whole, target = backup.read_bytes(), tmp_path / "restored"
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 7)
    ]
    for damaged in (b"", whole[:-30], whole[: len(whole) // 2], *flipped):
        backup.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            restore_backup(backup, Settings(data_dir=target))
    assert not target.exists()


def test_a_member_cannot_leave_the_folder(backup, tmp_path):
    with zipfile.ZipFile(backup) as archive:
        store, manifest = (
            archive.read("micpick.db"),
            json.loads(archive.read("micpick-backup.json")),
        )
    manifest["members"]["../outside"] = manifest["members"]["micpick.db"]
    with zipfile.ZipFile(backup, "w") as archive:
        archive.writestr("micpick-backup.json", json.dumps(manifest))
        for name in manifest["members"]:
            archive.writestr(name, store)
        archive.comment = UNSEALED
    seal(backup)
    with pytest.raises(InputError, match="members are not"):
        restore_backup(backup, Settings(data_dir=tmp_path / "restored"))


def test_a_backup_replaces_only_a_backup(backup, tmp_path):
    settings = Settings(data_dir=tmp_path / "data")
    assert [*write_backup(backup, settings, None).members] == ["micpick.db"]
    with pytest.raises(InputError, match="is no backup"):
        write_backup(tmp_path / "data/micpick.db", settings, None)
    with pytest.raises(InputError, match="there is no store"):
        write_backup(backup, Settings(data_dir=tmp_path), None)
