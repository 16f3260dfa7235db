"""gbas vdb"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Annotated, Any

import typer

from gbas_core.signals import ORDINARY_SLOTS
from protocol.vdb import capacity as channel
from testbed.cli.hex_blocks import read_blocks
from testbed.cli.options import JsonFlag, print_json

app = typer.Typer(help="Read VHF data broadcast messages.", no_args_is_help=True)

_TYPES = {1: "corrections", 2: "station data", 4: "final approach segments", 11: "corrections smoothed over 30 s"}
_IN_THE_TITLE = ("station", "type", "length", "test")


@app.command()
def decode(
    blocks: Annotated[
        list[str],
        typer.Argument(metavar="HEX|FILE", help="Message blocks as hex, or a file of them.", show_default=False),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Check message blocks and print their fields."""
    decoded = read_blocks(" ".join(blocks))
    if as_json:
        print_json(decoded[0] | ({"blocks": decoded} if len(decoded) > 1 else {}))
    else:
        print("\n\n".join("\n".join(_block_lines(block)) for block in decoded))


@app.command()
def capacity(
    satellites: Annotated[int, typer.Option(min=1, max=ORDINARY_SLOTS, help="How many have corrections.")] = 20,
    as_json: JsonFlag = False,
) -> None:
    """Say what each broadcast, dual-frequency ones included, would need of a VHF channel."""
    needs = [asdict(need) for need in channel.needs(satellites)]
    if as_json:
        limits = {"channel_bits_per_s": channel.CHANNEL_BITS_PER_S, "channel_slots": channel.SLOTS_PER_FRAME}
        print_json({"satellites": satellites, **limits, "needs": needs})
        return
    print(f"{satellites} satellites. A channel has {channel.SLOTS_PER_FRAME} slots and", end=" ")
    print(f"{channel.CHANNEL_BITS_PER_S} bit/s.")
    print("\n".join(_table([need | {"channel_share": f"{need['channel_share']:.0%}"} for need in needs])))


def _block_lines(block: Mapping[str, Any]) -> Iterator[str]:
    kind = _TYPES.get(block["type"], "not decoded") + (", marked as a test" if block["test"] else "")
    yield f"Station {block['station']}, Type {block['type']} ({kind}), {block['length']} bytes, CRC correct"
    yield from _field_lines({name: value for name, value in block.items() if name not in _IN_THE_TITLE}, "  ")


def _field_lines(fields: Mapping[str, Any], indent: str) -> Iterator[str]:
    width = max(map(len, fields))
    for name, value in fields.items():
        if name == "sources":
            yield from (indent + line for line in _table(value))
        elif isinstance(value, list):
            for number, part in enumerate(value, 1):
                yield f"{indent}{name}, {number} of {len(value)}:"
                yield from _field_lines(part, indent + "  ")
        else:
            yield f"{indent}{name:{width}}  {_shown(value)}".rstrip()


def _table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    cells = [*(list(row) for row in rows[:1]), *([_shown(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]


def _shown(value: object) -> str:
    return "-" if value is None else str(value)
