"""The paper's algorithms, typed in as they are printed. They share no code with rsco."""

import numpy as np


def algorithm_2(points, epsilon):
    """The filtered mean, and each row's final weight as a share of its first."""
    h = np.full(len(points), 1 / len(points))
    while h.sum() >= 1 - 2 * epsilon:
        centered = points - h @ points / h.sum()
        covariance = (centered.T * h) @ centered / h.sum()
        g = (centered @ np.linalg.eigh(covariance)[1][:, -1]) ** 2
        order = np.argsort(-g)
        t = g[order][np.argmax(np.cumsum(h[order]) >= epsilon)]
        g = np.where(g >= t, g, 0)
        h = h * (1 - g / g[h != 0].max())
    return h @ points / h.sum(), h * len(points)


def algorithm_1(gradients, dim, *, epsilon, sigma, smoothness, radius, steps, net=True, told=None):
    """On a ball, with the grid for a net. Without the net it is Algorithm 3. `told` is ε′."""

    def project(w):
        return w * radius / max(np.linalg.norm(w), radius)

    spacing = sigma * np.sqrt(epsilon) / smoothness / np.sqrt(dim)
    iterates = [np.zeros(dim)]
    for _ in range(steps):
        w = iterates[-1]
        nearest = project(np.round(w / spacing) * spacing) if net else w
        iterates.append(
            project(w - algorithm_2(gradients(nearest), told or epsilon)[0] / smoothness)
        )
    return np.mean(iterates[1:], axis=0)


def jackknife(scores, hessians):
    """HC3 from each row's gradient and Hessian: one Newton step without it."""
    moves = np.linalg.solve(hessians.sum(axis=0) - hessians, scores[..., None])[..., 0]
    return moves.T @ moves


def jackknife_of_glm(glm, params):
    """statsmodels' own HC3 of a GLM is its HC0."""
    outer = glm.exog[:, None] * glm.exog[..., None]
    factors = glm.hessian_factor(params, scale=1, observed=True)
    return jackknife(glm.score_obs(params, scale=1), factors[:, None, None] * outer)
