"""The examples in the docs are run as they are written, but for the service's address."""

import json
import re
import subprocess
import sys
from typing import get_args

import pytest
import typer
from playwright.sync_api import expect, sync_playwright

from micpick_client import Client
from micpick_client.events import Event
from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_dsp.pcm import to_s16le
from micpick_models.measures import DECODER_MEASURES
from micpick_models.recognizers import BUILT_IN
from micpick_server.cli.app import app
from micpick_server.config.load import load_settings
from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.service import Limits, Settings
from micpick_server.config.signals import Mqtt, Webhook
from micpick_server.exports import EXPORTS
from micpick_server.jobs.stages import STAGES
from programs import PATIENCE_S, until
from support import ROOT, dry, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(language, *pages):
    return [
        code
        for page in pages
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


def code_of(page):
    """Its blocks and its spans, without the prose."""
    return "\n".join(re.findall(r"```.*?```|`[^`]*`", page.read_text(), re.S))


def test_the_api_examples_work(server, tmp_path):
    def local(code):
        return code.replace("http://127.0.0.1:8000", server.url)

    def start(code):
        return subprocess.Popen(
            [sys.executable, "-c", local(code)], stdout=subprocess.PIPE, cwd=tmp_path
        )

    (tmp_path / "speech.raw").write_bytes(to_s16le(dry()))
    follow, listen, send = examples("python", ROOT / "docs/api.md")
    follower, listener = start(follow), start(listen)
    try:
        until(lambda: 'subscribers{room="default"} 2' in server.http.get("/metrics").text)
        assert b"winter of despair" in start(send).communicate(timeout=90)[0]
        assert follower.stdout.readline().startswith(b"desk: It was ")
        assert listener.stdout.read(32_000) == to_s16le(dry())[:32_000]
    finally:
        for program in (follower, listener):
            program.kill()
            program.communicate()
    need("curl")
    (curl,) = examples("sh", ROOT / "docs/api.md")
    assert json.loads(subprocess.check_output(local(curl), shell=True))["channel"] == "desk"


def test_the_dashboard_of_the_guide_shows_a_line_and_then_its_speakers_name(server):
    guide = ROOT / "docs/guides/dashboard.md"

    def local(code):
        return code.replace(
            "http://127.0.0.1:8000/v1/rooms/default", f"{server.url}/v1/rooms/guide"
        )

    (html,) = examples("html", guide)
    (curl,) = re.findall(r"^\$ (curl .*)", guide.read_text(), re.M)
    need("curl")
    with sync_playwright() as playwright, Client(server.url) as client:
        page = playwright.chromium.launch(executable_path=need("chromium")).new_page()
        # From the service's own origin, since the shared one allows no other.
        page.goto(f"{server.url}/healthz")
        page.set_content(local(html))
        with client.microphone("guide", "desk") as microphone:
            microphone.send(to_s16le(dry()))
        lines = page.locator("#lines")
        expect(lines).to_contain_text("S1: It was ", timeout=PATIENCE_S * 1000)
        subprocess.check_output(local(curl), shell=True)
        expect(lines).to_contain_text("Chair: It was ", timeout=PATIENCE_S * 1000)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_has_the_options_that_it_is_given(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"\bmicpick ([a-z]+)([^`\n]* --[^`\n]*)", code_of(page)):
        known = {flag for each in commands[name].params for flag in each.opts} | {"--help"}
        assert set(re.findall(r"--[\w-]+", rest)) <= known, name


def test_every_route_is_documented(server):
    text = (ROOT / "docs/api.md").read_text()
    paths = server.http.get("/openapi.json").json()["paths"]
    assert [p for p in paths if p.replace("/v1/rooms/{room}", "…") + "`" not in text] == []


@pytest.mark.parametrize("text", examples("toml", *PAGES))
def test_each_configuration_example_loads(text, tmp_path):
    (tmp_path / "example.toml").write_text(text)
    assert load_settings(tmp_path / "example.toml") != Settings()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("configuration", [*Settings.model_fields, *RoomSettings.model_fields]),
        ("security", list(Limits.model_fields)),
        ("signals", [*Mqtt.model_fields, *Webhook.model_fields]),
        ("microphones", [*SIGNAL_MEASURES, *DECODER_MEASURES, *STAGES]),
        ("recognition", [*BUILT_IN, *BUILT_IN["gmm"].model.methods]),
        ("commands", list(EXPORTS)),
        ("api", [event.model_fields["type"].default for event in get_args(Event)]),
    ],
)
def test_every_name_is_documented(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            plain = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in plain]
