"""The one exception that dagc raises for anything a user can cause, and its one warning."""


class DagcError(Exception):
    """Bad input or a missing resource. The message names the cause, and is fit to show as it is."""


class DagcWarning(UserWarning):
    """A reason to doubt a result, or advice on getting a better one."""
