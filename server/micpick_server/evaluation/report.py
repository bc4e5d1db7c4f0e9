"""Evaluations as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

from micpick_server.evaluation.run import Evaluation, Row

_COLOURS = {"microphone": "#94a3b8", "mean": "#475569", "oracle": "#15803d", "selector": "#2563eb"}
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>micpick evaluation</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem }}
img {{ width: 100% }} table {{ border-collapse: collapse; width: 100% }}
td, th {{ padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right }}
td:first-child, th:first-child {{ text-align: left }}
</style>
<h1>micpick evaluation</h1>
<p>Word error rate (WER) with 95% bootstrap intervals. The oracle takes the best microphone of each
utterance, known afterwards. CPU is seconds of one core for each second of audio.</p>
{sections}
</html>
"""


def html_report(evaluations: Sequence[Evaluation]) -> str:
    return _PAGE.format(sections="\n".join(map(_section, evaluations)))


def _section(evaluation: Evaluation) -> str:
    titles, table = evaluation.table()
    head = "".join(f"<th>{title}</th>" for title in ("", *titles))
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in table
    )
    return (
        f"<h2>{escape(evaluation.recording)}</h2>"
        f"<p>{evaluation.seconds:.0f} s, {evaluation.words} words, "
        f"{evaluation.cuts} utterances.</p>"
        f'<img alt="WER of each row, and against its CPU cost" src="{_plots(evaluation.rows)}">'
        f"<table><tr>{head}</tr>{rows}</table>"
    )


def _plots(rows: Sequence[Row]) -> str:
    # Names are users' text, in which a dollar sign is no formula.
    with matplotlib.rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure((11, 1 + 0.26 * max(len(rows), 8)), layout="constrained")
        errors, costs = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
        places, colours = range(len(rows)), [_COLOURS[row.kind] for row in rows]
        spread = [
            [max(0, row.wer - row.low) for row in rows],
            [max(0, row.high - row.wer) for row in rows],
        ]
        errors.barh(places, [row.wer for row in rows], xerr=spread, color=colours)
        errors.set_yticks(places, [row.label for row in rows])
        errors.set(xlabel="WER %", ylim=(len(rows) - 0.4, -0.6))
        for row in rows:
            if row.kind == "oracle":
                errors.axvline(row.wer, color=_COLOURS["oracle"], linestyle=":")
        costs.barh(places, [row.cpu for row in rows], color=colours)
        costs.set(xlabel="CPU seconds a second")
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
