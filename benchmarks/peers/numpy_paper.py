"""The paper's Algorithm 2 in NumPy, vectorised over the users, at unit power and noise.

It has the package's savings too: SCA starts from the last precoders, and the line search uses G W.
"""

import numpy as np


def herm(a: np.ndarray) -> np.ndarray:
    return a.conj().swapaxes(-1, -2)


def reception(e: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted sum rate in nats for ``e = H W``, and the paper's A~ and B~ by blocks."""
    users = len(weights)
    rows = e.reshape(users, -1, e.shape[1])
    own = rows.reshape(users, rows.shape[1], users, -1)[np.arange(users), :, np.arange(users)]
    total = rows @ herm(rows) + np.eye(rows.shape[1])
    covariances = np.stack([total, total - own @ herm(own)])
    logs, inverses = np.linalg.slogdet(covariances)[1], np.linalg.inv(covariances)
    scale = weights[:, None, None]
    return (
        weights @ (logs[0] - logs[1]),
        scale * (inverses[1] - inverses[0]),
        scale * inverses[1] @ own,
    )


def block_diagonal(blocks: np.ndarray) -> np.ndarray:
    users, rows, _ = blocks.shape
    return (blocks[:, :, None] * np.eye(users)[:, None, :, None]).reshape(users * rows, -1)


def received_gradient(e: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return block_diagonal(b) - block_diagonal(a) @ e


def regularised_zero_forcing(h: np.ndarray) -> np.ndarray:
    w = herm(np.linalg.solve(h @ herm(h) + len(h) * np.eye(len(h)), h))
    return w / np.linalg.norm(w)


def algorithm_1(h: np.ndarray, w: np.ndarray, weights: np.ndarray, epsilon: float) -> np.ndarray:
    gram, eye = h @ herm(h), np.eye(len(h))
    value, a, b = reception(h @ w, weights)
    while True:
        a = block_diagonal(a)
        f = np.linalg.solve(a.trace().real * eye + a @ gram, block_diagonal(b))
        e = gram @ f
        scale = 1 / np.sqrt(np.vdot(f, e).real)
        before, (value, a, b) = value, reception(e * scale, weights)
        if value - before <= epsilon:
            return herm(h) @ f * scale


def solve(
    g: np.ndarray,
    u: np.ndarray,
    d: np.ndarray,
    theta: np.ndarray,
    weights: np.ndarray,
    limit: int = 5000,
    epsilon: float = 1e-5,
) -> float:
    """The weighted sum rate in bit/s/Hz, for ``u [K Nr, Ns]`` and ``d [K Nr, Nt]``."""
    w, value = regularised_zero_forcing(d + (u * theta) @ g), 0.0
    for _ in range(limit):
        h = d + (u * theta) @ g
        w = algorithm_1(h, w, weights, epsilon)
        gw, dw, e = g @ w, d @ w, h @ w
        before, (value, a, b) = value, reception(e, weights)
        gradient = (u.conj() * (received_gradient(e, a, b) @ herm(gw))).sum(0)
        direction = gradient / np.abs(gradient) / value
        for halvings in range(40):
            moved = theta + direction * 0.5**halvings
            moved /= np.abs(moved)
            reached = reception(dw + (u * moved) @ gw, weights)[0]
            if reached >= value + 1e-7 / (2 * len(g)) * np.linalg.norm(moved - theta) ** 2:
                theta, value = moved, reached
                break
        if value - before <= epsilon:
            break
    return value / np.log(2)
