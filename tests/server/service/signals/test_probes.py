import socket
import socketserver
import sys
import threading

from destinations import PASSWORD, SECRET, Inbox, Mosquitto
from micpick_server.api.tls import OwnCertificate
from micpick_server.config.signals import Mqtt, Webhook
from micpick_server.service import signals
from micpick_server.service.signals import broker, receiver
from micpick_server.service.signals.probes import probe_broker, probe_receiver
from programs import free_port, until


async def of_broker(url, **more):
    return await probe_broker(Mqtt(url=url, **more))


async def of_receiver(url, **more):
    return await probe_receiver(Webhook(url=url, secret=SECRET, **more))


async def test_a_broker_s_login_and_access_rules_are_tried_and_nothing_is_left(mosquitto):
    listener = mosquitto.listen()
    assert await of_broker(mosquitto.url) is None
    until(lambda: len(listener.heard) == 2)
    assert (listener.payloads("micpick/check"), listener.retained) == ([""], {})
    assert "check `username` and `password`" in await of_broker(mosquitto.url, password="wrong")
    assert "refuses the topic homeassistant/" in await of_broker(mosquitto.url, username="guest")
    assert await of_broker(mosquitto.url, username="guest", discovery=False) is None
    assert "port in `url`" in await of_broker(mosquitto.url.replace("mqtt:", "mqtts:"))
    assert "another protocol" in await of_receiver(f"http://127.0.0.1:{mosquitto.port}")


async def test_a_receiver_is_sent_no_event(inbox):
    assert (await of_receiver(inbox.url), inbox.requests) == (None, [])


async def test_one_that_is_down_or_silent_is_named_without_its_address(monkeypatch):
    port = free_port()
    assert "the broker refuses the connection" in await of_broker(f"127.0.0.1:{port}")
    assert "the receiver refuses the connection" in await of_receiver(f"http://127.0.0.1:{port}")
    monkeypatch.setattr(broker, "_TIMEOUT_S", 0.1)
    monkeypatch.setattr(receiver, "_PROBE_S", 0.1)
    with socket.create_server(("127.0.0.1", port)):
        problems = (
            await of_broker(f"127.0.0.1:{port}"),
            await of_receiver(f"http://127.0.0.1:{port}"),
        )
    assert all("has not answered in 0.1 s" in each and str(port) not in each for each in problems)


async def test_a_certificate_must_be_trusted(tmp_path):
    own, port = OwnCertificate(tmp_path, []), free_port()
    ca, url = tmp_path / "tls-cert.pem", f"mqtts://micpick:{PASSWORD}@127.0.0.1:{port}"
    tls = [f"listener {port} 127.0.0.1", "certfile tls-server.pem", "keyfile tls-server.pem"]
    with Mosquitto(tmp_path, *tls), Inbox(own.context) as inbox:
        for probe, address in ((of_broker, url), (of_receiver, inbox.url)):
            assert "give its authority's as `ca`" in await probe(address)
            assert await probe(address, ca=ca) is None
            assert "rules as a PEM certificate" in await probe(address, ca=tmp_path / "rules")


async def test_a_broker_that_lacks_mqtt_5_is_spoken_to_in_3_1_1():
    versions = []

    class Older(socketserver.StreamRequestHandler):
        def handle(self):
            while head := self.rfile.read(2):
                packet = self.rfile.read(head[1])
                if head[0] == 0x10:  # CONNECT, and its CONNACK
                    versions.append(packet[6])
                    self.wfile.write(bytes([0x20, 2, 0, packet[6] != 4]))
                elif head[0] == 0x32:  # PUBLISH with no payload, and its PUBACK
                    self.wfile.write(bytes([0x40, 2]) + packet[-2:])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Older) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        problem = await of_broker(f"127.0.0.1:{server.server_address[1]}")
        server.shutdown()
    assert (problem, versions) == (None, [5, 4])


async def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt", None)
    monkeypatch.delitem(sys.modules, broker.__name__)
    monkeypatch.delattr(signals, "broker")
    assert "micpick[mqtt]" in await of_broker(f"127.0.0.1:{free_port()}")
