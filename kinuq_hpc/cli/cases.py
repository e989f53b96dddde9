"""kinuq cases"""

from argparse import Namespace

from ..case.text import bundled_case, bundled_cases, bundled_sweeps
from .summary import aligned


def execute(options: Namespace) -> int:
    if options.name is not None:
        print(bundled_sweeps().get(options.name) or bundled_case(options.name), end="")
    else:
        headlines = [
            (name, text.splitlines()[0].lstrip("# ")) for name, text in (bundled_cases() | bundled_sweeps()).items()
        ]
        print(aligned(headlines, indent=""))
    return 0
