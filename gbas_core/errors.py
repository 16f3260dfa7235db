"""The one exception that users are meant to see."""

import re

# USER:PASSWORD@ within a word, as where an address was taken for a file. A remedy that spells out USER is let through.
_CREDENTIALS = re.compile(r"""(?<![^\s'"])(?!\S*USER)[^\s:'"]*+:(?!\\)\S*@""")


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the remedy; commands print it and exit with 2."""

    def __init__(self, message: str) -> None:
        super().__init__(without_credentials(message))


def without_credentials(message: str) -> str:
    return _CREDENTIALS.sub("...@", message)
