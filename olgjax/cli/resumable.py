"""The folder of a command that trains: it keeps checkpoints there, and takes up those that it finds."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax.cli import hosts
from olgjax.cli.calls import Call
from olgjax.data import checks
from olgjax.storage.checkpoints import Checkpoints, remove_checkpoints


@contextlib.contextmanager
def resumable_folder(call: Call, names: Sequence[str], settings: Mapping[str, Any]) -> Iterator[tuple[Path, Any]]:
    """Like `Call.claimed`, with its checkpoints. A run resumes only under the same `settings`, which decide it."""
    folder = call.out()
    interval = checks.number(0)("checkpoint_seconds", call.config["checkpoint_seconds"])
    checkpoints = Checkpoints(folder, {"command": call.command, **settings}, interval, writes=hosts.is_first())
    hosts.require_same(checkpoints.settings)

    def claim() -> None:
        own_result = checkpoints.can_resume(overwrite=call.config["overwrite"]) and checkpoints.result_is_saved
        held.enter_context(call.claimed(names, folder, replaces=own_result))
        if not checkpoints.can_resume(overwrite=call.config["overwrite"]):  # again, now that nobody else can write
            remove_checkpoints(folder)

    with contextlib.ExitStack() as held:
        hosts.once_the_first_has(claim)
        try:
            yield folder, checkpoints
        except (KeyboardInterrupt, OSError) as error:
            if checkpoints.folder.exists():
                error.add_note(f"The same command with out={folder} resumes the run.")
            raise
        if hosts.is_first():
            checkpoints.finish()
