import json

import pytest

from destinations import SECRET
from micpick_server.config.load import load_settings
from micpick_server.errors import InputError

HOOK = {"url": "https://hooks.test/hidden*", "secret": SECRET}


def loaded(folder, **tree):
    (path := folder / "settings.yaml").write_text(json.dumps(tree))
    return load_settings(path)


@pytest.mark.parametrize(
    ("mqtt", "address", "login"),
    [
        ({"url": "broker.test"}, ("broker.test", 1883), (None, None)),
        ({"url": "MQTTS://a:b*%40@[::1]/"}, ("::1", 8883), ("a", "b*@")),
        ({"url": "mqtt://a:b@broker.test:7", "password": "c#"}, ("broker.test", 7), ("a", "c#")),
    ],
)
def test_a_broker_is_taken_as_people_write_it(mqtt, address, login, tmp_path):
    settings = loaded(tmp_path, mqtt=mqtt).mqtt
    assert (settings.address, settings.login) == (address, login)


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ({"mqtt": {"url": "http://a:hidden@broker.test"}}, "mqtt.url: write it as mqtt://"),
        ({"mqtt": {"url": "mqtt://a:hidden#@broker.test"}}, "mqtt.url: it names no host"),
        ({"mqtt": {"url": "broker.test", "topic": "a/#"}}, "mqtt.topic: a topic must not"),
        ({"mqtt": {"url": "broker.test", "password": "hidden"}}, "needs a `username`"),
        ({"mqtt": {"url": "broker.test", "ca": "ca.pem"}}, "must begin with mqtts://"),
        ({"webhooks": [HOOK | {"url": "hooks.test/hidden"}]}, "url: write it with https://"),
        ({"webhooks": [HOOK | {"secret": "hidden"}]}, "secret: it must be whsec_"),
        ({"webhooks": [HOOK | {"events": ["utterances"]}]}, "did you mean"),
        ({"webhooks": [HOOK, HOOK]}, "give each its own `name`"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(tree, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as raised:
        loaded(tmp_path, **tree)
    assert "hidden" not in str(raised.value)


def test_webhooks_are_set_in_the_file_only_and_mqtt_anywhere(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", SECRET)
    monkeypatch.setenv("MICPICK_MQTT__URL", "mqtt://a:hidden@broker.test")
    settings = loaded(tmp_path, webhooks=[HOOK | {"secret": "${HOOK_SECRET}", "ca": "ca.pem"}])
    (hook,) = settings.webhooks
    assert (hook.secret.get_secret_value(), hook.ca) == (SECRET, tmp_path / "ca.pem")
    assert settings.mqtt.login == ("a", "hidden")
    assert "hidden" not in repr(settings)
    monkeypatch.setenv("MICPICK_WEBHOOKS", json.dumps([HOOK]))
    with pytest.raises(InputError, match="in the settings file only"):
        load_settings()
