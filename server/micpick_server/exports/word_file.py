"""Minutes as a Word document."""

import io
from datetime import UTC, datetime

from micpick_server.exports.minutes import COLUMNS, Minutes

_LONGEST_PROPERTY = 255  # characters: python-docx refuses more


def as_docx(minutes: Minutes) -> bytes:
    import docx  # slow to import
    from docx.shared import RGBColor

    document = docx.Document()
    about = document.core_properties
    about.title, about.author, about.comments = minutes.title[:_LONGEST_PROPERTY], "", ""
    about.created = about.modified = datetime.now(UTC)
    document.add_heading(minutes.title, 0)
    document.add_paragraph(minutes.subtitle)
    if minutes.attendance:
        table = document.add_table(0, len(COLUMNS), "Light List Accent 1")
        for row in (COLUMNS, *minutes.attendance):
            for cell, text in zip(table.add_row().cells, row, strict=True):
                cell.text = text
        document.add_paragraph()
    if minutes.draft:
        document.add_paragraph().add_run(minutes.draft).bold = True
    for heading, statements in minutes.sections.items():
        document.add_heading(f"{heading} (draft)", 1)
        for statement in statements:
            times = ", ".join(stamp for _, stamp in statement.places)
            document.add_paragraph(f"{statement.text} ({times})", "List Bullet")
    document.add_heading("Transcript", 1)
    # To add a paragraph at the end takes the longer the more there are.
    last = document.add_paragraph()
    for each in minutes.paragraphs:
        paragraph = last.insert_paragraph_before()
        if each.name:
            paragraph.add_run(f"{each.name} ").bold = True
        paragraph.add_run(f"({each.stamp}) ").font.color.rgb = RGBColor(0x59, 0x61, 0x73)
        paragraph.add_run(each.text)
    document.save(file := io.BytesIO())
    return file.getvalue()
