"""Tables and sections of a page. Titles and cells are text, and anything called content is markup."""

from collections.abc import Iterable, Sequence

from pivot_actors.reports.drawing import markup
from pivot_actors.reports.tables import Grid


def bar(part: float, whole: float, colour: str) -> str:
    width = min(100, 100 * part / whole) if whole else 0
    return f'<span class="bar"><i style="width:{width:.1f}%;background:{colour}"></i></span>'


def grid_section(grid: Grid, level: int = 2) -> str:
    rows = (cells("td", row, grid.numeric_from) for row in grid.rows)
    return table_section(grid.title, cells("th", grid.header, grid.numeric_from), rows, level)


def cells(tag: str, texts: Sequence[str], numeric_from: int) -> str:
    return "".join(
        f'<{tag} class="{"number" if index >= numeric_from else "words"}">{markup(text)}</{tag}>'
        for index, text in enumerate(texts)
    )


def table_section(title: str, header: str, rows: Iterable[str], level: int = 2) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in (header, *rows))
    return section(title, f"<table>{body}</table>", level)


def section(title: str, content: str, level: int = 2) -> str:
    return f'<section><h{level}>{markup(title)}</h{level}><div class="scroll">{content}</div></section>'


def notices(warnings: Iterable[str]) -> list[str]:
    return [f'<p class="notice">{markup(warning)}</p>' for warning in warnings]
