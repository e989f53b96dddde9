"""One case for all ranks."""

import os
from collections.abc import Mapping
from typing import Any

from ..case.case import Case
from ..case.overrides import with_overrides
from ..case.text import read_tables
from ..errors import InputError
from ..parallel.team import Team


def read_case(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any], team: Team) -> Case:
    """Collective. Only rank 0 reads a file, so the others need not see it."""
    tables = team.on_root(lambda: {} if isinstance(source, Mapping) else read_tables(source))
    with team.together():
        case = Case.from_tables(with_overrides(source if isinstance(source, Mapping) else tables, overrides))
        text = case.to_toml(case.time.step)
    # Ranks that disagree would make different collective calls, and hang.
    if team.any(text != team.first(text)):
        raise InputError("case: the ranks were given different cases; to run several, split the communicator")
    return case
