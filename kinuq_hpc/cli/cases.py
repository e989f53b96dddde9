"""kinuq cases"""

from argparse import Namespace

from ..case.text import bundled_case, bundled_cases, bundled_sweeps
from .summary import aligned


def execute(options: Namespace) -> int:
    if options.name is not None:
        print(bundled_sweeps().get(options.name) or bundled_case(options.name), end="")
    else:
        texts = bundled_cases() | bundled_sweeps()
        print(aligned([(name, text.splitlines()[0].lstrip("# ")) for name, text in texts.items()], indent=""))
    return 0
