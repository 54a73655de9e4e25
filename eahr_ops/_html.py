"""Figures and tables for a notebook. Users' text is never read as markup."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any

_LEFT = 'style="text-align: left"'


def text(value: object) -> str:
    # A notebook typesets what lies between two dollars, unless an element parts them.
    return html.escape(str(value)).replace("$", "<span>$</span>")


def picture(figure: Any, title: str) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag} {_LEFT}>{text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    return (
        body
        and f'<table style="margin-left: 0"><thead>{line(header, "th")}</thead><tbody>{body}</tbody></table>'
    )
