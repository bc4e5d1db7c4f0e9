"""Evaluations as one HTML file that needs nothing else."""

from collections.abc import Sequence
from html import escape

from micpick_server.evaluation.run import Evaluation, Row

_COLOURS = {"microphone": "#94a3b8", "mean": "#475569", "oracle": "#15803d", "selector": "#2563eb"}
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>micpick evaluation</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem }}
table {{ border-collapse: collapse; width: 100% }}
svg {{ display: block; width: 100%; min-width: 7rem; height: 1rem; overflow: visible }}
td, th {{ padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right }}
line {{ stroke: #000 }} .oracle {{ stroke: #15803d; stroke-dasharray: 2 }}
td:first-child, th:first-child {{ text-align: left }}
</style>
<h1>micpick evaluation</h1>
<p>Word error rate (WER) with 95% bootstrap intervals. The oracle takes the best microphone of each
utterance, known afterwards; the dotted line is its WER. CPU is seconds of one core for each
second of audio.</p>
{sections}
</html>
"""


def html_report(evaluations: Sequence[Evaluation]) -> str:
    return _PAGE.format(sections="\n".join(map(_section, evaluations)))


def _section(evaluation: Evaluation) -> str:
    titles, table = evaluation.table()
    head = "".join(f"<th>{title}</th>" for title in ("", *titles, "WER", "CPU"))
    rows = ""
    for row, figures in zip(evaluation.rows, table, strict=True):
        cells = *map(escape, figures), *_bars(row, evaluation.rows)
        rows += "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    return (
        f"<h2>{escape(evaluation.recording)}</h2>"
        f"<p>{evaluation.seconds:.0f} s, {evaluation.words} words, "
        f"{evaluation.cuts} utterances.</p>"
        f"<table><tr>{head}</tr>{rows}</table>"
    )


def _bars(row: Row, rows: Sequence[Row]) -> tuple[str, str]:
    """Its errors with their interval, and its cost, each on the scale of all the rows."""
    most_errors = max(max(each.high, each.wer) for each in rows)

    def along(value: float, most: float = most_errors) -> str:
        return f"{value / (most or 1):.1%}"

    def bar(width: str, marks: str = "") -> str:
        filled = f'<rect width="{width}" height="100%" fill="{_COLOURS[row.kind]}"/>'
        return f'<svg aria-hidden="true">{filled}{marks}</svg>'

    marks = f'<line x1="{along(row.low)}" x2="{along(row.high)}" y1="50%" y2="50%"/>'
    for at in (along(each.wer) for each in rows if each.kind == "oracle"):
        marks += f'<line class="oracle" x1="{at}" x2="{at}" y1="-40%" y2="140%"/>'
    return bar(along(row.wer), marks), bar(along(row.cpu, max(each.cpu for each in rows)))
