"""One case for all ranks."""

import os
from collections.abc import Mapping
from typing import Any

from ..case.case import Case
from ..case.overrides import with_overrides
from ..case.text import read_tables
from ..errors import InputError
from ..parallel.team import Team


def read_case(source: object, overrides: Mapping[str, Any], team: Team) -> Case:
    """Collective. Only rank 0 reads a file, so the others need not see it."""
    tables = team.on_root(lambda: read_tables(source) if isinstance(source, str | os.PathLike) else None)
    with team.together():
        chosen = source if isinstance(source, Mapping) else tables
        if chosen is None:
            raise InputError(f"case: expected a path, a name or a dictionary, found {type(source).__name__}")
        case = Case.from_tables(with_overrides(chosen, overrides))
        text = case.to_toml(case.time.step or 0.0)
    # Ranks that disagree would make different collective calls, and hang.
    if team.any(text != team.first(text)):
        raise InputError("case: the ranks were given different cases; to run several, split the communicator")
    return case
