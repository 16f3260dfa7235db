"""What a report's page shows, read back from its HTML."""

import html
import re
from types import SimpleNamespace


def _text(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def shown(folder):
    """`rows` holds the cells of every table's rows, by the first cell."""
    page = (folder / "report.html").read_text("utf-8")
    tone, banner = re.search(r'<div class="verdict (\w+)">(.*?)</div>', page).groups()
    rows = [list(map(_text, re.findall("<td.*?</td>", row))) for row in re.findall("<tr><td.*?</tr>", page)]
    return SimpleNamespace(
        tone=tone,
        banner=_text(banner),
        facts={_text(name): _text(value) for name, value in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page)},
        all_rows=rows,
        rows={row[0]: row[1:] for row in reversed(rows)},
        text=_text(page[page.index("<body>") :]),
    )


def number(text):
    """The first one in it."""
    return float(re.search(r"\d[\d,]*\.?\d*", text)[0].replace(",", ""))
