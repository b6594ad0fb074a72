"""A smooth law for two columns of readings, with guarded tails."""

import warnings

import numpy as np
from scipy.special import logsumexp
from sklearn import mixture
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from jda.designers.search.settings.rivals import fit_gaussian, principal_axes
from jda.problems.distributions import GaussianMixture, gaussian_mixture

MOST_ROWS = 16_000
SIZES = (1, 3, 6, 12)  # components of the candidate mixtures
ROWS_PER_COMPONENT = 100
FOLDS = 3
LEAST_SHARE = 0.1  # a candidate with less of the blend is left out
BLUR = 0.015  # of the readings' covariance, added to each component of a mixture
MOST_DETAILS, SPAN_TAIL = 200, 1e-6  # across the law's span, which leaves out this tail
# Wide Gaussians: (deviations along the cloud, deviations across it, rows credited in advance).
GUARDS = ((1.4, 1.2, 10.0), (1.4, 2.0, 2.0), (1.4, 4.0, 0.2))


@threadpool_limits.wrap(limits=1)  # threads only slow products this thin
def fit_density(rows: np.ndarray, seed: int = 0) -> GaussianMixture:
    """Return a blend of Gaussian mixtures and wide guards for `rows` (n, 2), in time order.

    A law that hugs its rows makes a code that breaks on the first unusual reading. So the blend
    is the one that best predicts stretches of rows which its parts were not fitted to.
    """
    mean, axes = principal_axes(rows)
    rng = np.random.default_rng(seed)
    chosen = np.sort(rng.choice(len(rows), min(len(rows), MOST_ROWS), replace=False))
    white = np.linalg.solve(axes, (rows[chosen] - mean).T).T
    state = int(rng.integers(2**31))
    sizes = [size for size in SIZES if size * ROWS_PER_COMPONENT <= max(len(white), 100)]
    guards = _guards(axes / rows.std(0)[:, None])

    fold = np.arange(len(white)) * 16 * FOLDS // len(white) % FOLDS
    scores = np.empty((len(white), len(sizes) + len(guards)))
    for k in range(FOLDS):
        laws = [_mixture(white[fold != k], size, state) for size in sizes] + guards
        scores[fold == k] = np.column_stack([law.log_density(white[fold == k]) for law in laws])
    credit = np.array([0.0] * len(sizes) + [guard[2] for guard in GUARDS])
    shares = _blend(scores, credit)
    fitted = shares[: len(sizes)]
    kept = np.r_[fitted >= LEAST_SHARE * fitted.max(), [True] * len(guards)]
    laws = [_mixture(white, size, state) for size, keep in zip(sizes, kept, strict=False) if keep]
    laws += guards
    shares = _blend(scores[:, kept], credit[kept])

    covariances = axes @ np.concatenate([law.covariances for law in laws]) @ axes.T
    law = gaussian_mixture(
        np.concatenate([share * law.weights for share, law in zip(shares, laws, strict=True)]),
        mean + np.concatenate([law.means for law in laws]) @ axes.T,
        (covariances + covariances.mT) / 2,
    )
    return _coarsened(law, fit_gaussian(rows).detail())


def _coarsened(law: GaussianMixture, most: np.ndarray) -> GaussianMixture:
    """Widen the components that are far narrower than the law's span, up to the detail `most`.

    Between floods a river barely moves, and a grid that resolved both would have millions of cells.
    """
    low, high = law.extent(SPAN_TAIL)
    least = np.minimum((high - low) / MOST_DETAILS, most)
    own = 1 / np.linalg.inv(law.covariances).diagonal(axis1=1, axis2=2)
    blur = np.maximum(least**2 - own, 0) / 2  # each column's blur widens both
    return gaussian_mixture(law.weights, law.means, law.covariances + blur[:, None] * np.eye(2))


def _guards(standard_axes: np.ndarray) -> list[GaussianMixture]:
    """Return the guards in whitened coordinates. None is wider across the cloud than along it."""
    long, short = np.linalg.norm(standard_axes, axis=0)
    widths = [(along, min(across, 1.5 * along * long / short)) for along, across, _ in GUARDS]
    return [gaussian_mixture([1.0], np.zeros((1, 2)), np.diag(np.square(w))[None]) for w in widths]


def _mixture(white: np.ndarray, size: int, state: int) -> GaussianMixture:
    if size == 1:
        return gaussian_mixture([1.0], np.zeros((1, 2)), np.eye(2)[None])
    model = mixture.GaussianMixture(
        size, reg_covar=BLUR, max_iter=60, init_params="k-means++", random_state=state
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the blend judges each fit
        model.fit(white)
    return gaussian_mixture(model.weights_, model.means_, model.covariances_)


def _blend(scores: np.ndarray, credit: np.ndarray) -> np.ndarray:
    """Return the likeliest shares of laws with these log densities (rows, laws), by EM."""
    densities = np.exp(scores - logsumexp(scores, axis=1, keepdims=True))
    shares = np.full(len(credit), 1 / len(credit))
    for _ in range(1000):
        counts = shares * (densities.T @ (1 / (densities @ shares))) + credit
        shares = np.maximum(counts / counts.sum(), 1e-12)
    return shares
