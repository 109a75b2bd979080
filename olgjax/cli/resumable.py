"""The folder of a command that trains: it keeps checkpoints there, and takes up those that it finds."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax.cli import hosts
from olgjax.cli.outputs import named_folder, output_folder
from olgjax.data import checks
from olgjax.notes import warn
from olgjax.storage.checkpoints import Checkpoints, remove_checkpoints


@contextlib.contextmanager
def resumable_folder(
    config: Mapping[str, Any], command: str, names: Sequence[str], settings: Mapping[str, Any]
) -> Iterator[tuple[Path, Any]]:
    """Like `output_folder`, with its checkpoints. A run resumes only under the same `settings`, which decide it."""
    folder = named_folder(config, command)
    interval = checks.number(0)("checkpoint_seconds", config["checkpoint_seconds"])
    checkpoints = Checkpoints(folder, {"command": command, **settings}, interval, writes=hosts.is_first())
    hosts.require_same(checkpoints.settings)
    with contextlib.ExitStack() as held:
        hosts.once_the_first_has(functools.partial(_claim, held, config, command, names, checkpoints))
        try:
            yield folder, checkpoints
        except (KeyboardInterrupt, OSError) as error:
            if checkpoints.folder.exists():
                error.add_note(f"The same command with out={folder} resumes the run.")
            raise
        if hosts.is_first():
            try:
                remove_checkpoints(folder)
            except OSError as error:  # on Windows, while another program has one open
                message = f"The run is saved, but {checkpoints.folder} is still there: {error.strerror}. Delete it."
                warn(message)


def _claim(
    held: contextlib.ExitStack, config: Mapping[str, Any], command: str, names: Sequence[str], checkpoints: Checkpoints
) -> None:
    own_result = checkpoints.can_resume(overwrite=config["overwrite"]) and checkpoints.result_is_saved
    where = {**config, "out": str(checkpoints.run), "overwrite": config["overwrite"] or own_result}
    folder = held.enter_context(output_folder(where, command, names))
    if not checkpoints.can_resume(overwrite=config["overwrite"]):  # asked again, now that nobody else can write
        remove_checkpoints(folder)
