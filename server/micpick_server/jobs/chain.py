"""What `--enhance` means: named stages in turn, `none`, or `auto`, which chooses among them."""

from dataclasses import dataclass

from micpick_models.acoustic_models import NEURAL
from micpick_models.recognizers import BUILT_IN
from micpick_server.choices import chosen
from micpick_server.errors import InputError
from micpick_server.jobs.stages import COMBINED_CHANNELS, SEPARATION, STAGES

_OWNERS = {method: name for name, each in BUILT_IN.items() for method in each.model.methods}


@dataclass(frozen=True)
class Chain:
    """An `automatic` one has no `stages`: they are chosen for each turn."""

    stages: tuple[str, ...] = ()
    automatic: bool = False

    @property
    def separates(self) -> bool:
        return self.automatic or SEPARATION in self.stages

    def without_separation(self) -> "Chain":
        """An automatic one leaves it out by itself when told of no other talk."""
        return Chain(tuple(name for name in self.stages if name != SEPARATION), self.automatic)

    def channels(self, overlapped: bool = False) -> int:
        """How many it can use."""
        if self.automatic:
            return STAGES[SEPARATION].channels if overlapped else COMBINED_CHANNELS
        return max((STAGES[name].channels for name in self.stages), default=1)


def parse_enhance(text: str) -> list[str]:
    """The names in a text such as `notch+wpe`; none for `none` and `auto`."""
    names = [] if text in ("none", "auto") else [name.strip() for name in text.split("+")]
    for name in names:
        if name not in STAGES and name not in _OWNERS:
            chosen("enhancement", name, ["auto", "none", *(STAGES | _OWNERS)])
            raise InputError(f"the enhancement {name!r} cannot be combined with others")
    if SEPARATION in names[1:]:
        raise InputError(
            f"in {text!r}, {SEPARATION} must come first: it needs the audio as recorded"
        )
    return names


def shared_out(text: str, recognizer: str) -> tuple[Chain, tuple[str, ...]]:
    """What is done to the audio, and the methods that the acoustic model applies itself."""
    model, names = BUILT_IN[recognizer].model, parse_enhance(text)
    if text == "auto":
        return Chain(automatic=not model.automatic), model.automatic
    stages = tuple(name for name in names if name not in model.methods)
    for name in stages:
        if name not in STAGES:
            raise InputError(f"the enhancement {name!r} needs `--recognizer {_OWNERS[name]}`")
        if STAGES[name].neural and model is not NEURAL:
            raise InputError(f"{name!r} works within the neural networks, which {recognizer} lacks")
    return Chain(stages), tuple(name for name in names if name in model.methods)
