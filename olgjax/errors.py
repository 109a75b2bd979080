"""The errors and the warning that olgjax raises on purpose."""

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3  # the command line's exit statuses


class InputError(ValueError):
    """A setting or a file cannot be used. The message names the cause and what to do."""


class ConvergenceError(RuntimeError):
    """A computation did not converge. `result` holds what was reached, if anything was."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result = result


class OlgjaxWarning(UserWarning):
    """A result is usable, but something about it needs the user's attention."""
