"""No container engine is needed: the schemas are checked, and each command line is run here."""

import configparser
import json
import os
import re
import shlex
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from programs import BIN, Program, free_port, until
from support import ROOT, need

COMPOSE_FILES = sorted((ROOT / "docker").glob("compose*.yaml"))
RESOURCES = list(yaml.safe_load_all((ROOT / "deploy.yaml").read_text()))
VALUES = {
    "MICPICK_TOKEN": "admin-secret",
    "CLUSTER_PASSWORD": "broker-secret",
    "PASSWORD": "broker-secret",
    "POD_IP": "127.0.0.1",
    "MICPICK_DEVICE": "desk",
}


def command_lines():
    """(name, arguments, environment) of every micpick process that a manifest starts."""
    image = re.search(r"^CMD (.*)", (ROOT / "docker/Dockerfile").read_text(), re.M)[1]
    yield "Dockerfile", json.loads(image), {}
    for path in COMPOSE_FILES:
        for name, service in yaml.safe_load(path.read_text())["services"].items():
            if service.get("image", "micpick") == "micpick" and name != "gateway-2":
                yield f"{path.name} {name}", service["command"], service.get("environment", {})
    for resource in RESOURCES:
        for container in resource["spec"].get("template", {}).get("spec", {}).get("containers", ()):
            if container["image"].startswith("micpick"):
                env = {
                    e["name"]: e.get("value", VALUES.get(e["name"], "")) for e in container["env"]
                }
                yield f"deploy.yaml {container['name']}", container["args"], env
    unit = configparser.ConfigParser()
    unit.read(ROOT / "docker/micpick.service")
    yield "micpick.service", shlex.split(unit["Service"]["ExecStart"])[1:], {}


@pytest.mark.parametrize(
    "resource", RESOURCES, ids=lambda r: f"{r['kind']} {r['metadata']['name']}"
)
def test_kubernetes_resources_fit_their_schemas(resource):
    assert kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)


def test_compose_files_fit_their_schema_and_sound_cards_are_opt_in():
    subprocess.run(
        [BIN / "check-jsonschema", "--builtin-schema", "compose-spec", *COMPOSE_FILES], check=True
    )
    assert [path.name for path in COMPOSE_FILES if "/dev/snd" in path.read_text()] == [
        "compose.sound.yaml"
    ]


@pytest.mark.parametrize("name", ["micpick.service", "micpick-stream.service"])
def test_systemd_accepts_the_unit(name, tmp_path):
    unit = (ROOT / "docker" / name).read_text().replace("/opt/micpick/bin", str(BIN))
    (tmp_path / name).write_text(unit)
    done = subprocess.run(
        [need("systemd-analyze"), "verify", tmp_path / name],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "micpick" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(
    ("name", "args", "env"),
    list(command_lines()),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_command_line_starts(name, args, env, launch, broker, database_url, tmp_path, request):
    """Only addresses and paths are replaced, by ones on loopback and in a scratch folder."""
    (tmp_path / "micpick.toml").touch()
    if "--device" in args:
        env = env | request.getfixturevalue("sound").env

    def local(text):
        text = re.sub(
            r"\$[{(](\w+)(?::\?[^}]*|:-([^}]*))?[})]", lambda m: VALUES.get(m[1], m[2] or ""), text
        )
        text = re.sub(r"@(micpick-)?nats:4222", f"@127.0.0.1:{broker.port}", text)
        text = re.sub(r"postgresql://.*", database_url, text)
        return text.replace("0.0.0.0", "127.0.0.1").replace("/etc/", f"{tmp_path}/")

    env = {key: local(value) for key, value in env.items()}
    env |= {"MICPICK_PORT": str(free_port()), "MICPICK_DATA_DIR": str(tmp_path / "data")}
    program = launch([*map(local, args)], kind=Program, env=env)
    program.logged("listening on|worker ready")
    if args[0] == "serve":
        check = [sys.executable, ROOT / "docker/healthcheck.py"]
        until(lambda: subprocess.run(check, env=os.environ | env).returncode == 0)
    assert program.stop() == 0
