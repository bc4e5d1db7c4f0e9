"""The recognizers that `--recognizer` can name. The gateway reads this, and loads no model."""

from micpick_models.recognizers import gmm, hmm, two_pass, whisper
from micpick_models.recognizers.interface import Writer

RECOGNIZERS: dict[str, Writer] = {
    "two-pass": Writer(two_pass.write),
    "hmm": Writer(hmm.write),
    "gmm": gmm.WRITER,
    "whisper": Writer(whisper.write, whisper.prepare, multilingual=True, stoppable=False),
}
