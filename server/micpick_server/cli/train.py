"""`micpick train` and `adapt`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from micpick_server.cli import common
from micpick_server.cli.writing import drafts_for
from micpick_server.errors import InputError
from micpick_server.text_files import read_text

if TYPE_CHECKING:
    from micpick_models.training.recipe import Recipe

app = Typer(
    help="Train the shipped models anew, on any manifest. Each step resumes where it stopped.",
    no_args_is_help=True,
)

Manifest = Annotated[Path, Argument(help="A tab-separated file with the columns path and text.")]
Output = Annotated[Path, Option(help="The model folder to write, for --model-dir.")]
Responses = Annotated[Path | None, Option(help="A folder of measured room responses.")]
Noise = Annotated[Path | None, Option(help="A folder of noise recordings.")]
HoldOut = Annotated[
    list[str] | None, Option(help="Leave out responses and noises named so, as in 'lecture_*'.")
]
Work = Annotated[Path | None, Option(help="For features and checkpoints; default OUTPUT/work.")]


@contextmanager
def _with_room(output: Path, work: Path | None) -> Iterator[None]:
    """NumPy tells of a full disk with no file's name, and PyTorch from deep in its zip writer."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        unnamed = type(error) is OSError and error.filename is None
        if not (unnamed or "inline_container" in str(error)):
            raise
        raise InputError(
            f"cannot write to {output}{f' or {work}' if work else ''} ({error}); if the disk is "
            "full, make room and run this again, which resumes"
        ) from error


@contextmanager
def _recipe(
    manifest: Path,
    output: Path,
    responses: Path | None,
    noise: Path | None,
    hold_out: list[str] | None,
    work: Path | None,
) -> Iterator["Recipe"]:
    from micpick_server.manifests import read_manifest

    try:
        from micpick_models.training.recipe import Recipe
    except ImportError as error:
        raise InputError(
            f"training needs the extra: pip install 'micpick[train]' ({error})"
        ) from None
    common.set_up_logging()
    logging.getLogger().setLevel(logging.ERROR)
    recordings = read_manifest(manifest)
    common.build_graph()
    with _with_room(output, work):
        yield Recipe(
            manifest,
            recordings,
            responses,
            noise,
            hold_out or [],
            work or output / "work",
            output,
            common.errors.print,
        )
    print(f"Written to {output}. Use it with: micpick serve --model-dir {output}")


@app.command()
def acoustic(
    manifest: Manifest,
    output: Output,
    responses: Responses = None,
    noise: Noise = None,
    hold_out: HoldOut = None,
    work: Work = None,
    copies: Annotated[
        int, Option(min=1, help="Hearings of each recording; the first is clean.")
    ] = 4,
    steps: Annotated[int, Option(min=1, help="Each on 144 s of speech.")] = 4000,
    sequence_steps: Annotated[
        int, Option(min=0, help="Of minimum phone error training, kept if `hmm` gains by it.")
    ] = 0,
) -> None:
    """The acoustic network, and the statistics of clean speech."""
    with _recipe(manifest, output, responses, noise, hold_out, work) as recipe:
        recipe.acoustic(copies, steps, sequence_steps)


@app.command()
def confidence(
    manifest: Manifest,
    output: Output,
    responses: Responses = None,
    noise: Noise = None,
    hold_out: HoldOut = None,
    work: Work = None,
    utterances: Annotated[int, Option(min=1, help="Each is heard in three ways.")] = 400,
) -> None:
    """The words' confidence, for the network in OUTPUT or else the shipped one."""
    with _recipe(manifest, output, responses, noise, hold_out, work) as recipe:
        recipe.confidence(utterances)


@app.command()
def ranker(
    manifest: Manifest,
    output: Output,
    responses: Responses = None,
    noise: Noise = None,
    hold_out: HoldOut = None,
    work: Work = None,
    utterances: Annotated[int, Option(min=2, help="Each in a room of its own.")] = 400,
) -> None:
    """The `learned` measure, for the network in OUTPUT or else the shipped one."""
    with _recipe(manifest, output, responses, noise, hold_out, work) as recipe:
        recipe.ranker(utterances)


@app.command()
def conditions(
    manifest: Manifest,
    output: Output,
    noise: Noise = None,
    hold_out: HoldOut = None,
    work: Work = None,
    utterances: Annotated[int, Option(min=2, help="For each condition.")] = 400,
    steps: Annotated[int, Option(min=1)] = 60,
) -> None:
    """The small networks of `--enhance multi-model`, and the mapping from SNR to them."""
    with _recipe(manifest, output, None, noise, hold_out, work) as recipe:
        recipe.conditions(utterances, steps)


@app.command()
def gaussian(
    manifest: Manifest,
    output: Output,
    work: Work = None,
    features: Annotated[
        str, common.one_of("mfcc", "ff", "rasta", "lpc", help="lpc is for the telephone band.")
    ] = "mfcc",
    criterion: Annotated[
        str, common.one_of("ml", "mmi", "mpe", help="Likelihood, or else discriminative.")
    ] = "mmi",
    subspace: Annotated[bool, Option("--subspace", help="Estimate subspace GMMs.")] = False,
    states: Annotated[int, Option(min=120, max=10_000, help="Tied states, at most.")] = 1500,
    gaussians: Annotated[int, Option(min=1, max=64, help="In each state, at most.")] = 8,
) -> None:
    """The model of `--recognizer gmm`. Needs no extra."""
    from micpick_models.gaussian.model import FILE
    from micpick_models.gaussian.training.recipe import Choices, Recipe
    from micpick_server.manifests import read_manifest

    recordings = read_manifest(manifest)
    output.mkdir(parents=True, exist_ok=True)
    recipe = Recipe(recordings, work or output / "work", common.errors.print)
    with _with_room(output, work):
        recipe.model(Choices(features, states, gaussians, subspace, criterion)).save(output / FILE)
    print(f"Written to {output}. Use it with: --recognizer gmm --model-dir {output}")


@app.command("noise")
def noise_types(
    folder: Annotated[
        Path, Argument(help="Recordings named by type: projector.wav, street_1.wav, street_2.wav.")
    ],
    output: Output,
    hold_out: HoldOut = None,
) -> None:
    """The types of noise that a channel's environment can name. Needs no extra."""
    from micpick_models.training.mixtures import train_noise_types

    with drafts_for(output) as drafts:
        names = train_noise_types(folder, hold_out or [], drafts)
    print(f"Written to {output}: {', '.join(names)}")


@app.command()
def language(
    texts: Annotated[
        list[Path], Argument(help="Transcripts of talk, a turn a line; plain or gzipped.")
    ],
    output: Output,
) -> None:
    """The language model of conversation. Needs no extra."""
    from micpick_models.training.language import train_language

    with drafts_for(output) as drafts:
        count = train_language(map(read_text, texts), drafts)
    print(f"Written to {output}, from {count} words.")


def adapt(
    manifest: Annotated[
        Path,
        Argument(
            help="Transcribed speech: from the room, or clean if --responses or --noise is given."
        ),
    ],
    output: Output,
    responses: Annotated[
        Path | None, Option(help="The room's responses, from `micpick calibrate`.")
    ] = None,
    noise: Annotated[
        Path | None, Option(help="Recordings of the room with nobody speaking.")
    ] = None,
    work: Work = None,
    steps: Annotated[int, Option(min=1, help="Each on 144 s of speech.")] = 150,
) -> None:
    """Fine-tune the acoustic network to a room, and learn to filter its sound."""
    with _recipe(manifest, output, responses, noise, None, work) as recipe:
        recipe.adapt(steps)
