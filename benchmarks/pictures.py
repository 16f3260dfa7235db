"""Saving a picture for the manual."""

from io import BytesIO

from matplotlib.figure import Figure
from PIL import Image

from tests.support import ROOT


def save(figure: Figure, name: str) -> None:
    """With a palette of 256 colours, which halves the file's size."""
    drawn = BytesIO()
    figure.savefig(drawn, dpi=150)
    Image.open(drawn).convert("RGB").quantize(dither=Image.Dither.NONE).save(ROOT / "docs/images" / name, optimize=True)
