"""Starts a Python process that exchanges objects with this one over a `multiprocessing` connection.

`multiprocessing.Process` is not used, because it would run the user's main script again in the child, and would import
modules from the current folder, which may be somebody else's recording.
"""

import os
import subprocess
import sys
from multiprocessing import Pipe
from typing import Any


def start_child(arguments: list[str], **options: Any) -> tuple["subprocess.Popen[bytes]", Any]:
    """Returns the process and our end of the connection. The handle of the other end is the child's last argument.

    The child prints to our standard error, so that it cannot spoil a command's JSON output.
    """
    ours, theirs = Pipe()
    with theirs:
        handle = theirs.fileno()
        if sys.platform == "win32":
            os.set_handle_inheritable(handle, True)
            options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        else:
            options["pass_fds"] = [handle]
        command = [sys.executable, "-P", *arguments, str(handle)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2, **options), ours
