"""Pymanopt's conjugate gradient on the circles and the power sphere, with closed-form gradients."""

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexCircle, Product, Sphere

from benchmarks.peers import numpy_paper
from benchmarks.peers.numpy_paper import herm

# The precoders' scale in the metric, chosen from 3, 10, 30, 100 and 300 for the fastest ascent.
PRECODER_SCALE = 100.0


class _ScaledSphere(Sphere):
    """The unit sphere with a metric that evens out the curvature of the phases and precoders."""

    def inner_product(self, point: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
        return PRECODER_SCALE**2 * float(a @ b)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector - (point @ vector) * point

    to_tangent_space = projection

    def norm(self, point: np.ndarray, vector: np.ndarray) -> float:
        return PRECODER_SCALE * float(np.linalg.norm(vector))

    def euclidean_to_riemannian_gradient(self, point: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return self.projection(point, slope) / PRECODER_SCALE**2


def solve(
    g: np.ndarray, u: np.ndarray, d: np.ndarray, theta: np.ndarray, weights: np.ndarray, limit: int
) -> float:
    """The weighted sum rate in bit/s/Hz."""
    start = numpy_paper.regularised_zero_forcing(d + (u * theta) @ g)
    manifold = Product([ComplexCircle(len(g)), _ScaledSphere(2 * start.size)])

    def precoders(x: np.ndarray) -> np.ndarray:
        return x.view(complex).reshape(start.shape)

    @pymanopt.function.numpy(manifold)
    def cost(theta: np.ndarray, x: np.ndarray) -> float:
        return -numpy_paper.reception((d + (u * theta) @ g) @ precoders(x), weights)[0]

    @pymanopt.function.numpy(manifold)
    def gradient(theta: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        h, w = d + (u * theta) @ g, precoders(x)
        e = h @ w
        slope = -2 * numpy_paper.received_gradient(e, *numpy_paper.reception(e, weights)[1:])
        return [(u.conj() * (slope @ herm(g @ w))).sum(0), (herm(h) @ slope).ravel().view(float)]

    optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=limit, verbosity=0)
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    result = optimizer.run(problem, initial_point=[theta, start.ravel().view(float)])
    return -result.cost / np.log(2)
