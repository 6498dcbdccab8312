"""How a run of each earlier format version becomes one of the next.

Version 2 changed only the checkpoint, whose digest guards it as it was stored. Version 3 added keys that a
run may lack. Version 4 lists its doubts by their kind.
"""

from typing import Any

_DOUBTS_BY_WARNING = {
    "the reference system is a closed shell": "another_state",
    "the field (mu_0 - mu_1) / 2 is over": "another_state",
    "shift.delta orders the reference system": "slow_tail",
    'lattice.size = "auto" could go no further': "size",
}


def migrate(run: Any) -> None:
    """Give a run of any released version the keys of the present one. It keeps its version's number."""
    if run["version"] < 4:
        run["doubts"] = {
            kind: text
            for text in run["warnings"]
            for start, kind in _DOUBTS_BY_WARNING.items()
            if text.startswith(start)
        }
