"""The one exception that dagc raises for anything a user can cause."""


class DagcError(Exception):
    """Bad input or a missing resource. The message names the cause, and is fit to show as it is."""
