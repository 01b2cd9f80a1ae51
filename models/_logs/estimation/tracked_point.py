"""Where the sensor sits. A point at r from the centre of mass accelerates by α × r + ω × (ω × r) more than it.

The first term follows the commands just as a push does, so it passes for thrust. Only the second, which follows the
square of the rate, tells where the point is. A log with little spin therefore leaves it in doubt, and the thrusts too.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from ..motion_log import Floats
from ..valve_model import ValveModel
from .channels import Channel, crossed, differenced, interval_rates, samples
from .regression import MIN_SAMPLES, Sums, larger

_BLOCKS = 40  # at most: stretches of the log whose errors count as independent
_SURPRISING, _WIDER = 1.5, 10.0  # an offset of so many σ shows the prior to be wrong, and it is made this much wider


class TrackedPoint(NamedTuple):
    """In the body frame [m]."""

    offset: Floats
    covariance: Floats
    shifts: Floats  # what one σ along each of its axes does to the weights of the translation


def estimate_point(channel: Channel, model: ValveModel, span: int, prior_sd: float) -> TrackedPoint | None:
    """None if the log has too few whole windows.

    Noise in the attitude would pull least squares toward no offset. So the offset is fitted with an instrument: the
    centripetal term, from a smoothed rate.
    """
    log, axes, reach = channel.log, channel.axes, channel.order * span
    sums, rates = Sums(channel, model, span), interval_rates(log)
    if sums.count < MIN_SAMPLES or rates is None:
        return None
    rows, X, y = (np.concatenate(each) for each in zip(*samples(channel, model, span), strict=True))
    rates = uniform_filter1d(rates, span | 1, axis=0, mode="nearest")[np.minimum(rows, len(rates) - 1)]
    levers, instruments = [], []
    for unit in np.eye(axes):
        lever = differenced(channel.lever(unit)[:, :, None], log.time, span, channel.order)[rows - reach // 2]
        levers.append(lever.reshape(y.shape))
        instruments.append(channel.turned(crossed(rates, crossed(rates, unit)), rows).reshape(y.shape))

    def weights(signal: Floats) -> Floats:
        return sums.inverse @ (X.reshape(-1, X.shape[2]).T @ signal.reshape(-1, signal.shape[2]))

    def unexplained(signals: list[Floats]) -> Floats:
        return np.stack([(each - X @ weights(each)).reshape(len(rows), axes) for each in signals], axis=-1)

    Z, W, target = unexplained(levers), unexplained(instruments), unexplained([y])[..., 0]
    leverage = np.einsum("nai,naj->ij", W, Z)
    moment = np.einsum("nai,na->i", W, target)
    offset, vectors, variances = np.zeros(axes), np.eye(axes), np.zeros(axes)
    sd = prior_sd
    for _ in range(2):  # the residuals depend on the offset
        noise = _score_covariance(W, target - Z @ offset, reach)
        noise += (1e-9 * np.trace(noise) + 1e-300) * np.eye(axes)  # a spin about one axis says nothing along it
        gain = np.linalg.solve(noise, leverage).T
        information, vectors = np.linalg.eigh(gain @ leverage)
        for sd in (prior_sd, _WIDER * prior_sd):
            variances = 1 / (information.clip(0) + sd**-2)
            offset = vectors @ (variances * (vectors.T @ gain @ moment))
            if np.linalg.norm(offset) < _SURPRISING * prior_sd:
                break
    # Most sensors are placed at the centre. The offset counts by the odds that this one is not, and its σ stays.
    log_odds = 0.5 * np.sum((vectors.T @ offset) ** 2 / variances + np.log(variances / sd**2))
    likeliest = expit(log_odds) * offset
    spread = np.column_stack([vectors * np.sqrt(variances), offset - likeliest])
    return TrackedPoint(likeliest, spread @ spread.T, spread.T @ [weights(each).ravel() for each in levers])


def _score_covariance(instruments: Floats, residuals: Floats, reach: int) -> Floats:
    """Of Σ Wᵀe: the larger of an estimate from blocks, and one that takes the residuals as stationary."""
    scores = np.einsum("nai,na->ni", instruments, residuals)
    count = min(max(len(scores) // (5 * reach), 4), _BLOCKS)
    blocks = np.array([each.sum(axis=0) for each in np.array_split(scores, count)])
    by_blocks = count * np.cov(blocks.T)
    spectra = [np.fft.rfft(each, axis=0) for each in (instruments, residuals)]
    power = uniform_filter1d((np.abs(spectra[1]) ** 2).mean(axis=1), 2 * count + 1, mode="mirror") / len(scores)
    stationary = 2 * np.einsum("fai,f,faj->ij", spectra[0].conj(), power, spectra[0]).real / len(scores)
    return larger(by_blocks, stationary)
