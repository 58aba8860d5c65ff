"""Escaping users' text, so that a terminal, a notebook or a spreadsheet shows it and never runs it."""

import html
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def printable(label: Any) -> str:
    """With control characters spelt out."""
    text = str(label)
    return (
        text
        if text.isprintable()
        else "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)
    )


def inert(cell: Any) -> Any:
    """A spreadsheet takes text after an apostrophe as it is, and not as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def html_table(owner: object, table: Any) -> str:
    """For a notebook: the first line of the owner's repr over a DataFrame. The classes keep MathJax out."""
    title = html.escape(repr(owner).partition("\n")[0])
    body = table.to_html(max_rows=60, max_cols=20, float_format="{:.5g}".format, border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{title}</code></p>{body}</div>'
