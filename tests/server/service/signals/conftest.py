import pytest

from destinations import Inbox, Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def inbox():
    with Inbox() as running:
        yield running
