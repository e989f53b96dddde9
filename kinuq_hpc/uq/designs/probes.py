"""A few points that stand for all, whatever the method and the seed."""

import numpy as np

from ...arrays import Floats
from ...points import Points
from ..inputs import Inputs
from ..laws import Law, Uniform

_MOST_INPUTS_PROBED = 8


def probes(inputs: Inputs) -> Points:
    """The germs' medians; then one germ at a time, of the first few, about a standard deviation below and above."""
    count = 1 + 2 * min(len(inputs.germs), _MOST_INPUTS_PROBED)
    germs = {name: np.repeat(law.quantile(np.array([0.5])), count) for name, law in inputs.germs.items()}
    for name, first in zip(sorted(germs), range(1, count, 2), strict=False):
        germs[name][first : first + 2] = _to_either_side(inputs.germs[name])
    return inputs.points("the inputs' medians, node", np.arange(count), germs)


def _to_either_side(law: Law) -> Floats:
    return law.gauss_rule(2)[0] if isinstance(law, Uniform) else law.from_score(np.array([-1.0, 1.0]))
