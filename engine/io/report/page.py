"""A page of sections. All text is escaped here, so that none of a user's becomes markup."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Union


@dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str


@dataclass(frozen=True)
class ReportTable:
    rows: Sequence[Sequence[Any]]
    header: Sequence[str] = ()  # without one, the first cell of each row heads it


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    alert: bool = False


Block = Union[str, Picture, ReportTable, Bullets]  # a text is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    technical: bool = False  # such sections stand folded at the end


_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.25; margin-bottom: .3rem }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dce3 }
figure { margin: 1rem 0; break-inside: avoid } img { max-width: 100% }
figcaption, header p { color: #55626f; font-size: .92rem }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto;
  overflow-wrap: normal }
th, td { padding: .25rem 1.4rem .25rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e8ecf0; font-variant-numeric: tabular-nums }
th { font-weight: 600 }
details { margin-top: 2.5rem } summary { font-size: 1.25rem; font-weight: 600; cursor: pointer }
.alert { background: #fff6e0; border-left: 4px solid #d98e04; padding: .6rem 1rem .6rem 2rem }
"""


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    body = _sections([section for section in sections if not section.technical], "h2")
    if folded := _sections([section for section in sections if section.technical], "h3"):
        body += f"\n<details><summary>Technical details</summary>\n{folded}</details>"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>\n"
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>\n"
        f"{body}\n</body></html>\n"
    )


def written(cell: Any) -> str:
    """A value as a reader wants it: three or four digits, and no exponent unless it is extreme."""
    if cell is None or cell != cell:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, int) or (isinstance(cell, float) and 1000 <= abs(cell) < 1e9):
        return f"{cell:,.0f}"
    if isinstance(cell, float):
        return f"{cell:.4g}" if abs(cell) >= 10 else f"{cell:.3g}"
    if isinstance(cell, dict):
        return "; ".join(f"{name}: {written(value)}" for name, value in cell.items())
    return ", ".join(map(written, cell)) if isinstance(cell, (list, tuple)) else str(cell)


def _sections(sections: Sequence[Section], heading: str) -> str:
    return "\n".join(
        f"<{heading}>{escape(section.title)}</{heading}>\n{''.join(map(_html, section.blocks))}"
        for section in sections
        if section.blocks
    )


def _html(block: Block) -> str:
    if isinstance(block, Picture):
        source = "data:image/png;base64," + base64.b64encode(block.png).decode()
        caption = escape(block.caption)
        image = f'<img alt="{caption}" src="{source}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n"
    if isinstance(block, ReportTable):
        first = "td" if block.header else "th"
        rows = [_cells("th", block.header)] if block.header else []
        rows += [_cells(first, row[:1]) + _cells("td", row[1:]) for row in block.rows]
        return "<table>" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table>\n"
    if isinstance(block, Bullets):
        start = '<ul class="alert">' if block.alert else "<ul>"
        return f"{start}{_cells('li', block.items)}</ul>\n" if block.items else ""
    return f"<p>{escape(block)}</p>\n"


def _cells(tag: str, cells: Sequence[Any]) -> str:
    return "".join(f"<{tag}>{escape(written(cell))}</{tag}>" for cell in cells)
