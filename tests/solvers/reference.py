"""The paper in plain NumPy, equation by equation, with none of the package's shortcuts."""

import numpy as np
from scipy.linalg import block_diag


def herm(a):
    return a.conj().T


def user_channels(g, u, d, theta):
    return [d[k] + u[k] @ np.diag(theta) @ g for k in range(len(u))]


def covariance(h, w, noise, without=None):
    terms = (h @ wj @ herm(wj) @ herm(h) for j, wj in enumerate(w) if j != without)
    return noise * np.eye(len(h)) + sum(terms)


def rates(h, w, noise):
    """R_k in nats."""
    noise = np.broadcast_to(noise, len(h))
    return np.array(
        [
            np.linalg.slogdet(covariance(hk, w, noise[k]))[1]
            - np.linalg.slogdet(covariance(hk, w, noise[k], without=k))[1]
            for k, hk in enumerate(h)
        ]
    )


def sca_step(h, w, weights, power, noise):
    """Theorem 1, and the precoders that its F stands for."""
    a, b = [], []
    for k, hk in enumerate(h):
        x, y = hk @ w[k], covariance(hk, w, noise, without=k)
        a.append(weights[k] * (np.linalg.inv(y) - np.linalg.inv(x @ herm(x) + y)))
        b.append(weights[k] * np.linalg.inv(y) @ x)
    stacked, a = np.vstack(h), block_diag(*a)
    mu = noise / power * np.trace(a).real
    f = np.linalg.solve(mu * np.eye(len(a)) + a @ stacked @ herm(stacked), block_diag(*b))
    w = herm(stacked) @ f
    return np.hsplit(w * np.sqrt(power) / np.linalg.norm(w), len(h))


def algorithm_1(h, w, weights, power, noise, epsilon=1e-5):
    value = weights @ rates(h, w, noise)
    while True:
        w = sca_step(h, w, weights, power, noise)
        before, value = value, weights @ rates(h, w, noise)
        if value - before <= epsilon:
            return w


def gradient(g, u, h, w, weights, noise):
    """Theorem 3."""
    total = 0
    for k, hk in enumerate(h):
        everyone = sum(wj @ herm(wj) for wj in w)
        for sign, s in ((1, everyone), (-1, everyone - w[k] @ herm(w[k]))):
            z = np.linalg.inv(hk @ s @ herm(hk) + noise * np.eye(len(hk)))
            total = total + sign * weights[k] * np.diag(herm(u[k]) @ z @ hk @ s @ herm(g))
    return total


def algorithm_2(g, u, d, theta, weights, power, noise, eta=0.5, beta=1e-7, epsilon=1e-5):
    """The weighted sum rate in bit/s/Hz, from maximum-ratio precoders."""

    def rate(theta):
        return weights @ rates(user_channels(g, u, d, theta), w, noise)

    w = herm(np.vstack(user_channels(g, u, d, theta)))
    w = np.hsplit(w * np.sqrt(power) / np.linalg.norm(w), len(u))
    value = rate(theta)
    while True:
        h = user_channels(g, u, d, theta)
        w = algorithm_1(h, w, weights, power, noise, epsilon)
        slope, start = gradient(g, u, h, w, weights, noise), rate(theta)
        for alpha in eta ** np.arange(40) / start:
            moved = np.exp(1j * np.angle(theta + alpha * slope / np.abs(slope)))
            if rate(moved) >= start + beta / (2 * len(g)) * np.linalg.norm(moved - theta) ** 2:
                theta = moved
                break
        before, value = value, rate(theta)
        if value - before <= epsilon:
            return value / np.log(2)


def water_filling(gains, power):
    """The capacity in bits of parallel channels with these power gains at unit noise."""
    gains = np.sort(gains)[::-1]
    for count in range(len(gains), 0, -1):
        level = (power + np.sum(1 / gains[:count])) / count
        if level > 1 / gains[count - 1]:
            return np.sum(np.log2(level * gains[:count]))
    raise AssertionError("The strongest channel always gets power")
