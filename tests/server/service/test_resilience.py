import json
import signal
import socket
import sqlite3
import time
from dataclasses import replace

import psutil
import pytest
import soundfile
from websockets.exceptions import ConnectionClosed

from micpick_dsp.pcm import to_s16le
from micpick_server import simulation
from programs import micpick, receive, until
from support import TEXTS, TURNS, assert_heard, dry, scene


def test_after_kill_9_all_announced_is_there_and_numbers_carry_on(launch):
    server = launch()
    (worker,) = server.children()
    meeting = server.http.post("/v1/rooms/r/meetings").json()
    with server.socket("r", "events") as events, server.socket("r", "audio", channels=4) as sender:
        sender.send(to_s16le(scene()))
        announced = receive(events, "utterance")
        server.stop(signal.SIGKILL)
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    server.start()
    first, *_, last = server.send("r", dry()[None])
    assert first | {"type": "utterance"} == announced
    assert (last["seq"] > first["seq"], last["start"] >= first["end"], last["meeting"]) == (
        True,
        True,
        meeting["id"],
    )
    second = micpick("serve", "--port", 0, "--data-dir", server.folder / "data", ok=False)
    assert "another micpick is using" in second.stderr


def test_sigterm_finishes_the_open_utterance(launch):
    server = launch()
    with server.socket("r", "events") as events, server.socket("r", "audio") as sender:
        sender.send(to_s16le(dry()[:-6400]))
        until(lambda: 'audio_seconds_total{room="r"} 3.5' in server.http.get("/metrics").text)
        assert server.stop() == 0
        assert_heard([receive(events, "utterance")], TEXTS[1:2])
        with pytest.raises(ConnectionClosed, match=r"1012.*stopping"):
            receive(events, "never")


def test_a_worker_that_dies_in_mid_job_is_replaced_and_the_job_done_again(launch):
    server = launch()
    (worker,) = server.children()
    worker.suspend()
    with server.socket("r", "audio", channels=4) as sender:
        sender.send(to_s16le(scene(1)))
        until(lambda: "micpick_queue_depth 1.0" in server.http.get("/metrics").text)
        worker.kill()
        sender.send('{"type": "end"}')
        receive(sender, "done")
    assert_heard(server.utterances("r"), TEXTS[:1])


def crawl(worker):
    """A worker that stood quite still would be replaced."""
    worker.resume()
    time.sleep(0.02)
    worker.suspend()


def test_overload_sheds_separation_and_partials_then_decoder_measures_and_loses_no_speech(launch):
    server = launch()
    (worker,) = server.children()
    worker.suspend()
    with server.socket("r", "events") as events, server.socket("r", "audio", channels=4) as sender:
        # The first job is stuck, and the two turns that overlap end while it is late.
        audio = simulation.meeting(
            (TURNS[0], replace(TURNS[1], interrupts_s=-0.3), replace(TURNS[2], interrupts_s=0.5))
        )
        for start in range(0, audio.shape[1], 1600):
            sender.send(to_s16le(audio[:, start : start + 1600]))
            time.sleep(0.1)
            if start % 32_000 == 0:
                crawl(worker)
        assert (
            "separation and partial results are off"
            in receive(events, "notice", code="overload")["message"]
        )
        assert "decoder measures" in receive(events, "notice", code="overload")["message"]
        worker.resume()
        utterances = [receive(events, "utterance") for _ in TEXTS]
    assert_heard(utterances)
    assert ["entropy" in u["ranking"][0]["measures"] for u in utterances[::2]] == [True, False]
    assert ["separation" in utterance["applied"] for utterance in utterances[1:]] == [False] * 2
    for what in ("separation", "decoder-measures"):
        assert f'micpick_shed_total{{what="{what}"}}' in server.http.get("/metrics").text


def test_a_full_disk_is_reported_and_nothing_is_lost_once_there_is_space(launch):
    server = launch()
    process = psutil.Process(server.process.pid)
    with server.socket("r", "events") as events:
        process.rlimit(psutil.RLIMIT_FSIZE, (4096, psutil.RLIM_INFINITY))
        with server.socket("r", "audio") as sender:
            sender.send(to_s16le(dry()))
        receive(events, "notice", code="store-failed")
        seq = receive(events, "utterance")["seq"]
        during = server.utterances("r")
        assert [line["seq"] for line in during] == [seq]
        refused = server.http.patch("/v1/rooms/r/speakers/S1", json={"name": "Chair"})
        assert (refused.status_code, "once it is back" in refused.text) == (503, True)
        assert 'micpick_store_failing{room="r"} 1' in server.http.get("/metrics").text
        process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
        receive(events, "notice", code="store-recovered")
    server.stop(signal.SIGKILL)
    server.start()
    assert server.utterances("r") == during


def test_a_slow_subscriber_is_closed_with_a_reason_and_harms_nobody(launch):
    server = launch(config={"limits": {"subscriber_backlog": 200}})
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", server.port))
    with server.socket("r", "output", {"sock": narrow, "max_queue": 1}) as slow:
        assert_heard(server.send("r", bytes(32_000 * 240) + to_s16le(dry())), TEXTS[1:2])
        with pytest.raises(ConnectionClosed, match=r"1013.*too slow"):
            while True:
                slow.recv(30)


def test_old_history_is_deleted_and_leaves_no_trace_on_disk(launch):
    server = launch(config={"retention_days": 4 / 86_400, "lease_s": 1})
    (utterance,) = server.send("r", dry()[None])
    until(lambda: not server.utterances("r"))
    until(lambda: b"despair" not in server.stored_bytes())
    assert server.send("r", dry()[None])[0]["seq"] > utterance["seq"]


def test_a_store_from_a_later_release_is_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / "micpick.db") as database:
        database.execute("CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT)")
        database.execute("INSERT INTO meta VALUES ('schema_version', '99')")
    assert (
        "schema version 99"
        in micpick("serve", "--port", 0, "--data-dir", tmp_path, ok=False).stderr
    )


def test_files_in_the_configuration_are_played_in_real_time(launch, tmp_path):
    soundfile.write(tmp_path / "talk.wav", dry(), 16_000)
    server = launch(
        config={"log_format": "json", "rooms": {"r": {"files": [str(tmp_path / "talk.wav")]}}}
    )
    assert_heard(until(lambda: server.utterances("r")), TEXTS[1:2])
    assert server.url in [json.loads(line).get("url") for line in server.log.splitlines()]
