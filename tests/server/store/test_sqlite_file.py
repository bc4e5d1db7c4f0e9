import shutil
import sqlite3
from contextlib import closing

import pytest

from micpick_server.errors import StoreError
from micpick_server.service.folder_lock import FolderLock
from micpick_server.store.database import Database

ADD = "INSERT INTO words VALUES ('r', ?)"


def words(path):
    with closing(sqlite3.connect(path)) as store:
        assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [word for (word,) in store.execute("SELECT word FROM words ORDER BY word")]


def replace(path):
    with closing(sqlite3.connect(other := path.with_name("other"))) as store:
        store.execute("CREATE TABLE words AS SELECT 'theirs' AS word")
    other.replace(path)


LOSSES = {
    "folder deleted": lambda path: shutil.rmtree(path.parent),
    "folder moved": lambda path: path.parent.rename(path.parent.with_name("moved")),
    "file deleted": lambda path: path.unlink(),
    "log deleted": lambda path: path.with_name("store-wal").unlink(),
    "file replaced": replace,
}


@pytest.fixture
async def opened(tmp_path):
    (lock := FolderLock(tmp_path / "data")).claim()
    await (database := Database(path := tmp_path / "data/store", lock.claim)).open()
    await database.query(ADD, "a")
    yield database, path
    lock.release()


@pytest.mark.parametrize("loss", LOSSES)
async def test_a_store_that_is_taken_away_is_written_again(opened, loss, caplog):
    database, path = opened
    LOSSES[loss](path)
    assert await database.rows("SELECT word FROM words") == [("a",)]
    await database.query(ADD, "b")
    assert await database.rows("SELECT COUNT(*) FROM words") == [(2,)]
    assert (words(path), caplog.text.count("written there again")) == (["a", "b"], 1)
    with pytest.raises(OSError, match="another micpick"):
        FolderLock(path.parent).claim()
    found = [words(each) for each in path.parent.glob("store.found-*")]
    assert found == [["theirs"]] * (loss == "file replaced")
    shutil.rmtree(path.parent)
    await database.close()
    assert words(path) == ["a", "b"]


async def test_writes_fail_with_the_cause_while_another_service_has_the_folder(opened):
    database, path = opened
    shutil.rmtree(path.parent)
    (other := FolderLock(path.parent)).claim()
    with pytest.raises(StoreError, match=r"deleted or moved.*another micpick is using"):
        await database.query(ADD, "b")
    assert (await database.rows("SELECT word FROM words"), path.exists()) == ([("a",)], False)
    other.release()
    await database.query(ADD, "c")
    await database.close()
    assert words(path) == ["a", "c"]
