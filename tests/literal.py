"""One velocity step of any equation as the paper prints it, by the midpoint rule and with a sum over all partners.

It shares no code with the package, and takes no short cut. f is indexed [x, w].
"""

import numpy as np


def drift_at_faces(f, x, w, drift, interaction):
    """B[x, face], from drift(x, w) and the whole of P(x, xs, w, ws)."""
    faces, cell = (w[:-1] + w[1:]) / 2, (w[1] - w[0]) * (x[1] - x[0] if len(x) > 1 else 1)
    at_x, at_w, xs, ws = np.ix_(x, faces, x, w)
    pull = (interaction(at_x, xs, at_w, ws) * (at_w - ws) * f).sum(axis=(2, 3)) * cell
    return drift(x[:, None], faces) + pull


def flux(f, x, w, drift, diffusion, name):
    dw, lower, upper = w[1] - w[0], f[:, :-1], f[:, 1:]
    at_face, at_centres = (diffusion(x[:, None], points) + 0 * points for points in ((w[:-1] + w[1:]) / 2, w))
    if name == "central":
        return drift * (lower + upper) / 2 + np.diff(at_centres * f) / dw
    effective = drift + at_face * np.diff(np.log(at_centres)) / dw  # D' / D has the primitive log D
    peclet = effective * dw / at_face
    weight = {
        "chang-cooper": lambda: 1 / peclet + 1 / (1 - np.exp(peclet)),
        "entropic": lambda: upper / (upper - lower) + 1 / (np.log(lower) - np.log(upper)),
    }[name]()
    return effective * ((1 - weight) * upper + weight * lower) + at_face * (upper - lower) / dw


def euler_step(f, dt, x, w, drift, interaction, diffusion, name="chang-cooper"):
    through_faces = flux(f, x, w, drift_at_faces(f, x, w, drift, interaction), diffusion, name)
    return f + dt / (w[1] - w[0]) * np.diff(np.pad(through_faces, ((0, 0), (1, 1))))
