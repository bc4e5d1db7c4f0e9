"""What a room's settings mean for its work: each is parsed once, and checked against the others."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from micpick_dsp.measures import SIGNAL_MEASURES
from micpick_models.acoustic_models import NEURAL, AcousticModel
from micpick_models.recognizers import BUILT_IN
from micpick_models.recognizers.interface import ANY_LANGUAGE, ENGLISH, Endpoint, Model
from micpick_server.choices import chosen, folded
from micpick_server.config.room_settings import REMOTE, Remote, RoomSettings, is_address
from micpick_server.errors import InputError
from micpick_server.jobs.chain import Chain, parse_enhance, shared_out
from micpick_server.jobs.selector import Selector, parse_selector, selector_ahead_of

OTHER_LANGUAGES = (
    "install 'micpick[whisper]' and use `--quality best --language CODE`, "
    "or set a `remote` recognizer"
)
WHISPER = "whisper"
"""As a `recognizer`: the first text is that of `whisper_model`, and the HMM only checks it."""
DEFAULT_REVISER = "openai/whisper-small"
_DEFAULT_WHISPER = "base"
# For a reviser that is named by its address alone. Twice a window's length: a server that is slower
# could never keep up, and less would fail one that is only loading its model.
_WINDOW_TIMEOUT_S = 60
_PARSERS: dict[str, Callable[[str], object]] = {
    "selector": parse_selector,
    "enhance": parse_enhance,
    "recognizer": partial(chosen, "recognizer", choices=[*BUILT_IN, WHISPER]),
}
_WITHOUT = {
    "speakers": "can adapt to nobody while `speakers` is false",
    "places": "needs `places`: files from `micpick calibrate`",
}


def with_implied(given: dict[str, Any]) -> dict[str, Any]:
    """A model names its recognizer, a reviser its quality, and a recognizer may have defaults."""
    implied: dict[str, Any] = {"recognizer": WHISPER} if given.get("whisper_model") else {}
    if given.get("reviser"):
        implied["quality"] = "best"
    if recognizer := BUILT_IN.get(folded(str(given.get("recognizer")))):
        implied |= recognizer.model.defaults
        enhance = str(given.get("enhance")).lower()
        needed = {key for name, key in recognizer.model.methods.items() if name in enhance}
        about_speakers = {"voices", "max_speakers", "speaker_count", "remember_speakers"}
        if given.keys() & about_speakers or "speakers" in needed:
            implied.pop("speakers", None)
    return implied | given


def checked_room(**given: Any) -> RoomSettings:
    """As a file with these settings would give it."""
    Policy(settings := RoomSettings(**with_implied(given))).check()
    return settings


def without_remote(settings: RoomSettings) -> RoomSettings:
    """For the ways in that take no first text from an endpoint, which may be they themselves."""
    if (policy := Policy(settings)).remote is None:
        return settings
    language = policy.language if policy.multilingual else None
    return settings.model_copy(update={"remote": None, "language": language})


def _endpoint(remote: Remote) -> Endpoint:
    key = remote.api_key.get_secret_value() if remote.api_key else None
    return Endpoint(str(remote.url), remote.model, remote.timeout_s, remote.retries, key)


class Policy:
    def __init__(self, settings: RoomSettings) -> None:
        self.settings = settings

    def check(self, where: str = "") -> None:
        """What is wrong in any room. `where` is its key in the file."""
        settings, at = self.settings, f"{where}: " * bool(where)
        for key, parse in _PARSERS.items():
            try:
                parse(getattr(settings, key))
            except InputError as error:
                raise InputError(f"{where}.{key}: {error}".lstrip(".")) from None
        if settings.language not in (None, ENGLISH) and not (self.multilingual or self.remote):
            raise InputError(f"{at}for the language {settings.language!r}, {OTHER_LANGUAGES}")
        for name in parse_selector(settings.selector).signal_measures:
            if (needed := SIGNAL_MEASURES[name].needs) and not getattr(settings, needed):
                raise InputError(
                    f"{at}the selector {name!r} needs `{needed}` in the room's configuration"
                )

    def check_runs(self, name: str | None = None) -> None:
        """For a room that is used: the defaults may leave a grammar or a recognizer to each."""
        settings = self.settings
        for method in {*self.methods} & {*parse_enhance(settings.enhance)}:
            if (needed := self.acoustic_model.methods[method]) and not getattr(settings, needed):
                raise InputError(f"{method} {_WITHOUT[needed]}")
        if settings.reviser == REMOTE and settings.remote is None:
            raise InputError("the reviser `remote` needs the room's table `remote`, with its `url`")
        if self.acoustic_model.needs_grammar and not settings.grammar:
            raise InputError(
                f"the recognizer {settings.recognizer} knows only the phrases of a `grammar`, and "
                f"{'this room' if name is None else f'the room {name!r}'} has none; list them in "
                'the configuration, as in grammar = ["lights on", "lights off"]'
            )

    @cached_property
    def language(self) -> str:
        """A code, or ANY_LANGUAGE."""
        settings = self.settings
        spoken = (settings.remote and settings.remote.language) or settings.language or ENGLISH
        if spoken.lower().startswith(ENGLISH):
            return ENGLISH
        return settings.language or (spoken if settings.reviser == REMOTE else ANY_LANGUAGE)

    @property
    def english(self) -> bool:
        """Otherwise the parts that know only English step aside."""
        return self.language == ENGLISH

    @property
    def built_in(self) -> str:
        """The recognizer that decodes each turn, whether or not its words are used."""
        return "hmm" if self.settings.recognizer == WHISPER else self.settings.recognizer

    @property
    def acoustic_model(self) -> AcousticModel:
        return BUILT_IN[self.built_in].model if self.built_in in BUILT_IN else NEURAL

    @property
    def first_model(self) -> str | None:
        """The one that writes the first text in a worker, in place of the built-in recognizer."""
        settings = self.settings
        used = settings.recognizer == WHISPER and not settings.grammar
        return settings.whisper_model or _DEFAULT_WHISPER if used else None

    @cached_property
    def remote(self) -> Endpoint | None:
        """The one that writes the first text."""
        remote = self.settings.remote
        return _endpoint(remote) if remote and self.settings.reviser != REMOTE else None

    @cached_property
    def reviser(self) -> Model | None:
        settings = self.settings
        if settings.quality != "best" or settings.grammar:
            return None
        if settings.reviser == REMOTE:
            return _endpoint(settings.remote) if settings.remote else None
        if settings.reviser and is_address(settings.reviser):
            given = {"url": settings.reviser, "timeout_s": _WINDOW_TIMEOUT_S}
            return _endpoint(Remote.model_validate(given))
        return settings.reviser or DEFAULT_REVISER

    @property
    def multilingual(self) -> bool:
        return bool(self.first_model or self.reviser)

    @cached_property
    def chain(self) -> Chain:
        """What `enhance` does to the audio."""
        return shared_out(self.settings.enhance, self.built_in)[0]

    @cached_property
    def methods(self) -> tuple[str, ...]:
        """The rest of it, which the acoustic model applies itself."""
        return shared_out(self.settings.enhance, self.built_in)[1]

    @property
    def adapts_to_speakers(self) -> bool:
        """Each job then learns from those before."""
        return any(self.acoustic_model.methods[name] == "speakers" for name in self.methods)

    @cached_property
    def selector(self) -> Selector:
        selector = selector_ahead_of(self.chain.automatic, self.settings.selector)
        return selector if self.english else Selector(selector.first)

    @property
    def most_speakers(self) -> int:
        return self.settings.speaker_count or self.settings.max_speakers

    @property
    def cut_by_voice(self) -> bool:
        """Voiceprints cut a turn where its voice changes. That takes word times."""
        return self.settings.split_turns and self.settings.speakers and self.remote is None

    @property
    def always_segments(self) -> bool:
        """The segmentation network listens even where several channels tell places apart."""
        own_model = self.settings.segmentation_model is not None
        return self.settings.split_turns and (not self.cut_by_voice or own_model)
