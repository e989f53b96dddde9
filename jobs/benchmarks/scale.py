"""Messages and bytes on 1 to 16 ranks, and what they would mean on 1,000.

Counts come from the results' own records. The difference between a run and one twice as long is the steps' share.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

RANKS = (1, 2, 4, 8, 16)
SAMPLES_A_RANK, STEPS = 4, 600
# Assumed, not measured: a collective call takes two passes over a tree of ranks, and moves its bytes twice.
PROJECTED_RANKS, SECONDS_A_HOP, BYTES_A_SECOND = 1000, 5e-6, 2e9
PROJECTED_STEPS = 7500


def report(attributes: Callable[..., dict[str, Any]]) -> Iterator[str]:
    """`attributes(*settings, ranks)` runs `swarming`, and gives its result's."""
    work = attributes(f"method.samples={SAMPLES_A_RANK}", f"time={{end={PROJECTED_STEPS / 30}}}", ranks=1)[
        "compute_time"
    ]
    for method in ("m3c", "fm3c", "galerkin"):
        for ranks in RANKS:
            samples = SAMPLES_A_RANK * ranks
            # FM3C is at its most talkative while it may still drop samples.
            keys = {"m3c": f"samples={samples}", "fm3c": f"samples={samples}, min_samples=2", "galerkin": "degree=2"}
            settings = [f"method={{name='{method}', {keys[method]}}}"]
            short, long = (
                attributes(*settings, f"time={{end={steps / 30}}}", ranks=ranks) for steps in (STEPS // 2, STEPS)
            )
            a_step = {name: (long[name] - short[name]) / (STEPS // 2) for name in ("messages", "message_bytes")}
            fixed = {name: long[name] - STEPS * a_step[name] for name in ("messages", "message_bytes")}
            yield (
                f"{method} on {ranks:2} rank(s): {a_step['messages']:.2f} messages and "
                f"{a_step['message_bytes']:,.0f} bytes a step; "
                f"{fixed['messages']:.0f} messages and {fixed['message_bytes'] / 1e6:.1f} MB besides"
            )
        if method != "galerkin":
            messages, size_in_bytes = (fixed[name] + PROJECTED_STEPS * a_step[name] for name in fixed)
            talk = 2 * (messages * math.log2(PROJECTED_RANKS) * SECONDS_A_HOP + size_in_bytes / BYTES_A_SECOND)
            yield (
                f"{method} PROJECTED on {PROJECTED_RANKS} ranks: {work / (work + talk):.0%} efficient, "
                f"{talk:.2f} s of messages to {work:.2f} s of work"
            )
