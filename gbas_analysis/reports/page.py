"""A self-contained HTML page: no script, and nothing fetched. Every text that it is given stays text."""

import base64
import csv
import hashlib
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from gbas_analysis.reports.findings import Finding, worst_tone
from gbas_analysis.reports.plot_data import plot_rows
from gbas_analysis.reports.strict_json import write_json
from gbas_analysis.reports.style import GREEN, GRID, INK, MUTED, ORANGE, RED
from gbas_analysis.reports.terms import terms_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_VALUE = "\N{EN DASH}"
_UNBROKEN_CHARACTERS = 28  # a table's cell up to this long stays on one line, unless it has a part in brackets

_STYLE = f"""
body {{ margin: 0 auto; max-width: 1000px; padding: 24px 20px; color: {INK}; background: #fff;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }}
h1 {{ font-size: 26px; margin: 0; }}
h2 {{ font-size: 19px; margin: 36px 0 8px; padding-bottom: 4px; border-bottom: 1px solid {GRID}; }}
h3 {{ font-size: 16px; margin: 24px 0 4px; }}
header p, figcaption, footer, dt, .caption {{ color: {MUTED}; font-size: 13.5px; margin: 4px 0; }}
footer {{ margin-top: 40px; }}
.verdict {{ margin: 16px 0; padding: 12px 16px; border-left: 6px solid {MUTED}; background: #f3f5f8; }}
.verdict p {{ margin: 0; }}
.verdict p + p {{ margin-top: 10px; }}
.verdict strong {{ display: block; }}
.verdict p:first-child strong {{ font-size: 18px; }}
.good {{ border-color: {GREEN}; background: #e9f7f2; }}
.warning {{ border-color: {ORANGE}; background: #fdf5e3; }}
.bad {{ border-color: {RED}; background: #fdece3; }}
dl {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 10px; }}
dl div {{ border: 1px solid {GRID}; border-radius: 6px; padding: 6px 12px; }}
dd {{ margin: 0; font-size: 20px; font-weight: 600; }}
.scroll {{ overflow-x: auto; margin: 12px 0 4px; }}
.scroll:has(table) {{ background: linear-gradient(to left, #fff 50%, #fff0) right / 48px 100% no-repeat local,
  linear-gradient(to left, #0005, #0000) right / 16px 100% no-repeat; }}
table {{ border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 4px 12px; border-bottom: 1px solid {GRID}; text-align: left; vertical-align: top; }}
th {{ border-color: {MUTED}; vertical-align: bottom; }}
.number {{ text-align: right; }}
td {{ white-space: nowrap; }}
td.prose {{ white-space: normal; min-width: 130px; }}
.caption {{ margin-bottom: 16px; }}
.terms {{ columns: 380px; font-size: 13.5px; }}
.terms p {{ margin: 0 0 6px; break-inside: avoid; }}
dfn {{ font-style: normal; font-weight: 600; }}
figure {{ margin: 16px 0; break-inside: avoid; }}
@media (max-width: 760px) {{
  .wide figcaption::before {{ content: "Swipe sideways for the rest. "; }}
  th, td {{ padding: 4px 7px; }}
  td.prose {{ min-width: 110px; }}
}}
figure .scroll {{ margin: 0; }}
figure img {{ display: block; width: 100%; height: auto; }}
.columns {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(min(380px, 100%), 1fr)); gap: 0 28px; }}
"""


def cell_text(value: object) -> str:
    """Floats get three decimals; format them yourself for anything else."""
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return NO_VALUE
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3f}" if isinstance(value, Real) and not isinstance(value, Integral) else str(value)


def _is_number(text: str) -> bool:
    try:
        float(text.removesuffix("%").removesuffix(" m"))
    except ValueError:
        return text in ("", NO_VALUE)
    return True


class _Plot(NamedTuple):
    name: str
    caption: str
    png: bytes
    table: bytes


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = escape(title)
        self._parts = [f"<header><h1>{self._title}</h1><p>{escape(subtitle)}</p></header>"]
        self._heading = title
        self._plots: list[_Plot] = []
        self._plotted_words: list[str] = []

    def answer(self, findings: Sequence[Finding]) -> None:
        """The banner that a page opens with. It takes its colour from the worst finding."""
        told = (f"<p><strong>{escape(one.headline)}</strong>{escape(one.detail)}</p>" for one in findings)
        self._parts.append(f'<div class="verdict {worst_tone(findings)}">{"".join(told)}</div>')

    def left_out(self, items: Iterable[str]) -> None:
        """What the figures do not cover, which a reader might otherwise take as checked."""
        if items := list(items):
            self._parts.append("<h3>What this report leaves out</h3>")
            self.bullets(items)

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        self._heading = text
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def facts(self, values: Mapping[str, object]) -> None:
        """A row of headline figures."""
        tiles = (f"<div><dt>{escape(k)}</dt><dd>{escape(cell_text(v))}</dd></div>" for k, v in values.items())
        self._parts.append(f"<dl>{''.join(tiles)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> None:
        texts = [[cell_text(value) for value in row] for row in rows]
        numeric = [all(_is_number(row[column]) for row in texts) for column in range(len(header))]

        def line(tag: str, cells: Sequence[str]) -> str:
            def opened(cell: str, right: bool) -> str:
                kind = "number" if right else "prose" if len(cell) > _UNBROKEN_CHARACTERS or " (" in cell else ""
                return f'<{tag} class="{kind}">' if kind else f"<{tag}>"

            marked = (
                f"{opened(cell, right)}{escape(cell)}</{tag}>" for cell, right in zip(cells, numeric, strict=True)
            )
            return f"<tr>{''.join(marked)}</tr>"

        body = "\n".join(line("td", row) for row in texts)
        self._parts.append(
            f'<div><div class="scroll"><table><thead>{line("th", header)}</thead><tbody>{body}</tbody></table></div>'
            f'<p class="caption">{escape(caption)}</p></div>'
        )

    def figure(self, figure: "Figure", caption: str) -> None:
        """A matplotlib figure, as a PNG so that its size does not grow with the data.

        It is never enlarged, and on a narrow screen it scrolls sideways before its letters get too small.
        """
        from matplotlib.text import Text

        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=140)
        self._plotted_words += [text.get_text() for text in figure.findobj(Text)]
        table = io.StringIO()
        csv.writer(table, lineterminator="\n").writerows(plot_rows(figure))
        words = re.findall("[a-z0-9]+", self._heading.lower())[:5]
        name = "-".join([f"{len(self._plots) + 1:02}", *words])[:60]
        self._plots.append(_Plot(name, caption, image.getvalue(), table.getvalue().encode(errors="replace")))
        encoded = base64.b64encode(image.getvalue()).decode()
        width_in = figure.get_figwidth()
        self._parts.append(
            f'<figure class="{"wide" if width_in > 5 else "half"}"><div class="scroll">'
            f'<img alt="{escape(caption)}" src="data:image/png;base64,{encoded}" '
            f'style="min-width: {72 * width_in:.0f}px; max-width: {100 * width_in:.0f}px"></div>'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    @contextmanager
    def columns(self) -> Iterator[None]:
        """What is added in this block stands two abreast."""
        self._parts.append('<div class="columns">')
        yield
        self._parts.append("</div>")

    def html(self) -> str:
        """It ends with the meaning of each of the field's terms that it uses."""
        body = "\n".join(self._parts)
        if terms := terms_in("\n".join((re.sub("<[^>]*>", " ", body), *self._plotted_words))):
            entries = "".join(f"<p><dfn>{term}.</dfn> {escape(meaning)}</p>" for term, meaning in terms.items())
            body = body.replace("</header>", '<p><a href="#terms">The terms are explained below.</a></p></header>')
            body += f'\n<h2 id="terms">Terms</h2><div class="terms">{entries}</div>'
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body>{body}\n"
            "<footer>GBAS testbed. A research tool, not certified for navigation.</footer></body></html>\n"
        )

    def write(self, path: Path) -> None:
        """The page, and in a folder beside it each plot as PNG and its data as CSV."""
        path.write_text(self.html(), encoding="utf-8", errors="replace")  # a file's name need not be valid UTF-8
        if not self._plots:
            return
        (folder := path.with_name("plots")).mkdir(exist_ok=True)
        files = {}
        for plot in self._plots:
            for name, data in ((f"{plot.name}.png", plot.png), (f"{plot.name}.csv", plot.table)):
                (folder / name).write_bytes(data)
                files[name] = {"caption": plot.caption, "sha256": hashlib.sha256(data).hexdigest()}
        write_json(folder / "index.json", {"version": 1, "plots": files})
