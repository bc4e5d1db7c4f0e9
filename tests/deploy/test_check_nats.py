import httpx
import pytest

from micpick_server.checks.endpoints import check_nats
from micpick_server.config.service import Nats
from micpick_server.errors import MicpickError


def test_the_login_is_tried_and_no_stream_is_made(broker):
    assert [each.grade for each in check_nats(Nats(url=broker.url))] == ["ok"]
    assert httpx.get(f"http://127.0.0.1:{broker.monitor}/jsz").json()["streams"] == 0
    with pytest.raises(MicpickError, match=r"cannot connect .*Authorization"):
        list(check_nats(Nats(url=broker.url.replace("broker-secret", "wrong"))))
