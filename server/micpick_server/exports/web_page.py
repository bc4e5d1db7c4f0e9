"""Minutes as one HTML file that needs no other."""

from html import escape

from micpick_server.exports.minutes import COLUMNS, Minutes, Statement

_STYLE = """
body { max-width: 44rem; margin: 2rem auto; padding: 0 1rem; font: 1rem/1.55 system-ui, sans-serif;
  overflow-wrap: anywhere }
h1 { margin-bottom: 0; line-height: 1.2 }
table { margin-bottom: 1.5rem; border-collapse: collapse }
th, td { padding: .2rem 2rem .2rem 0; border-bottom: 1px solid #8886; text-align: left }
td + td { white-space: nowrap }
time, .subtitle { color: #596173; font-variant-numeric: tabular-nums }
.draft { padding: .1rem 1rem; border-left: .25rem solid #b45309; background: #fff7ed }
:target { background: #fef3c7 }
"""


def as_html(minutes: Minutes) -> bytes:
    title = escape(minutes.title)
    parts = [
        '<!doctype html>\n<html>\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f'<h1 dir="auto">{title}</h1>\n<p class="subtitle">{escape(minutes.subtitle)}</p>',
    ]
    if minutes.attendance:
        rows = [_row("th", COLUMNS), *(_row("td", row) for row in minutes.attendance)]
        parts += ["<table>", *rows, "</table>"]
    if minutes.draft:
        parts.append(f'<section class="draft">\n<p><strong>{escape(minutes.draft)}</strong></p>')
        for heading, statements in minutes.sections.items():
            parts += [f"<h2>{heading}</h2>\n<ul>", *map(_item, statements), "</ul>"]
        parts.append("</section>")
    parts.append("<h2>Transcript</h2>")
    for number, each in enumerate(minutes.paragraphs):
        name = f"<b><bdi>{escape(each.name)}</bdi></b> " * bool(each.name)
        text = f'<span dir="auto">{escape(each.text)}</span>'
        parts.append(f'<p id="p{number}">{name}<time>{each.stamp}</time><br>{text}</p>')
    return "\n".join([*parts, "</body>\n</html>\n"]).encode()


def _row(tag: str, cells: tuple[str, ...]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _item(statement: Statement) -> str:
    links = ", ".join(f'<a href="#p{number}">{stamp}</a>' for number, stamp in statement.places)
    return f"<li>{escape(statement.text)} ({links})</li>"
