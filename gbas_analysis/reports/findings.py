"""What a report concludes, for its banner and for the terminal alike."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

Tone = Literal["bad", "warning", "neutral", "good"]  # the worst first


class Finding(NamedTuple):
    headline: str
    detail: str = ""
    tone: Tone = "neutral"

    def __str__(self) -> str:
        return f"{self.headline}. {self.detail}".strip()


def worst_tone(findings: Iterable[Finding]) -> Tone:
    return min((finding.tone for finding in findings), key=get_args(Tone).index)


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """Those of equal tone keep their order, and so do the neutral and the good ones together."""
    return sorted(findings, key=lambda finding: min(get_args(Tone).index(finding.tone), 2))


def listed(items: Iterable[str], most: int | None = None) -> str:
    """As in a sentence: "a, b and c". Those beyond `most` are counted."""
    words = list(items)
    if most and len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))
