"""All the weights of a fit as one Gaussian, and what is learned by knowing that most valves are alike."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ..motion_log import Floats

Gaussian = tuple[Floats, Floats]  # a mean and its covariance

# As shares of the reference.
_COMMON_SD = 0.5  # of the strength that healthy valves have in common
_ODD_MEAN, _ODD_SD = 0.5, 1.5  # of a valve that is faulty, or of another size
_ODD_CHANCE = 0.2
_ALL_ODD_CHANCE = 0.02
_FEW_VALVES = 12  # of which three may be odd; of more, two


@dataclass(frozen=True)
class Posterior:
    mean: Floats
    covariance: Floats
    places: Mapping[str, NDArray[np.intp]]  # for each kind of motion, where each input's weight on each axis is

    @classmethod
    def of(cls, weights: Mapping[str, Floats], covariance: Floats) -> Self:
        mean = np.concatenate([each.ravel() for each in weights.values()])
        parts = np.split(np.arange(len(mean)), np.cumsum([each.size for each in weights.values()]))
        places = {kind: part.reshape(each.shape) for (kind, each), part in zip(weights.items(), parts, strict=False)}
        return cls(mean, covariance, places)

    def picker(self, row: int, kind: str | None = None) -> Floats:
        """Return the matrix that picks the weights of one input: on one kind of motion, or on all."""
        places = np.concatenate([each[row] for own, each in self.places.items() if kind in (None, own)])
        return (places[:, None] == np.arange(len(self.mean))).astype(np.float64)

    def along(self, matrix: Floats) -> Gaussian:
        return matrix @ self.mean, matrix @ self.covariance @ matrix.T

    def effect(self, kind: str, *rows: int) -> Gaussian | None:
        """Return the joint effect of these inputs, or None for a kind of motion that the log lacks."""
        return self.along(np.sum([self.picker(row, kind) for row in rows], axis=0)) if kind in self.places else None

    def given_zero(self, matrix: Floats, noise: Floats) -> Self:
        """Condition on `matrix @ weights` being zero, but for noise of this covariance."""
        value, covariance = self.along(matrix)
        precision = inverted(covariance + noise)
        return self.updated(matrix, -precision @ value, precision)

    def updated(self, matrix: Floats, pull: Floats, precision: Floats) -> Self:
        """Take a Kalman step, with the innovation's `precision`, and `pull` as their product."""
        cross = self.covariance @ matrix.T
        return replace(self, mean=self.mean + cross @ pull, covariance=self.covariance - cross @ precision @ cross.T)

    def transformed(self, matrix: Floats) -> Self:
        mean, covariance = self.along(matrix)
        return replace(self, mean=mean, covariance=covariance)


def inverted(covariance: Floats) -> Floats:
    """Invert covariances whose variances differ by many orders of magnitude."""
    sizes = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-300))
    scales = sizes[..., None] * sizes[..., None, :]
    return np.linalg.inv(covariance / scales + 1e-12 * np.eye(sizes.shape[-1])) / scales


class Likeness:
    """The prior that most valves have about the same strength, relative to their reference, and that a few do not.

    A controller fires some valves nearly in step, so its log shows their difference far better than each. If one of
    them is like the rest, that settles the other. Every small set of odd valves is weighed by how well it explains
    the log, so a valve is not blamed for its partner's fault.
    """

    def __init__(
        self, posterior: Posterior, rows: Floats, strengths: Floats, errors: Floats, spreads: Sequence[float]
    ) -> None:
        """Each of the `rows` turns the weights into a valve's strength, which has a further variance in `errors`.

        The σ among the valves that are alike is one of the `spreads`.
        """
        self._posterior, self._rows, count = posterior, rows, len(rows)
        sizes = range(min(3 if count <= _FEW_VALVES else 2, count - 1) + 1)
        sets = [each for size in sizes for each in itertools.combinations(range(count), size)]
        self._odd = np.array([[k in each for k in range(count)] for each in [*sets * len(spreads), range(count)]])
        spread = np.append(np.repeat(spreads, len(sets)), _ODD_SD)[:, None]
        alike = 1.0 * ~self._odd
        variances = np.where(self._odd, _ODD_SD**2, spread**2) + errors
        prior = variances[:, None] * np.eye(count) + _COMMON_SD**2 * alike[:, None] * alike[:, :, None]
        self._precisions = inverted(prior + posterior.along(rows)[1])
        innovations = np.where(self._odd, _ODD_MEAN, 1.0) - strengths
        self._pulls = np.einsum("hij,hj->hi", self._precisions, innovations)
        log_priors = np.where(self._odd, np.log(_ODD_CHANCE), np.log(1 - _ODD_CHANCE)).sum(axis=1)
        log_priors[-1] = np.log(_ALL_ODD_CHANCE * len(spreads))
        misfits = (self._pulls * innovations).sum(axis=1)
        self._log_weights = log_priors + 0.5 * (np.linalg.slogdet(self._precisions)[1] - misfits)

    def posterior(self, without: int | None = None) -> Posterior:
        """Return the weights under this prior. It assumes nothing of the valve that it is `without`."""
        weights = softmax(
            self._log_weights if without is None else np.where(self._odd[:, without], self._log_weights, -np.inf)
        )
        pull = weights @ self._pulls
        scatter = (self._pulls - pull).T * weights @ (self._pulls - pull)
        return self._posterior.updated(self._rows, pull, np.tensordot(weights, self._precisions, 1) - scatter)
