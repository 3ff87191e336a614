"""Losses that farsa has not built in, as users write them. The first three are half of R's deviance."""

import numpy as np
from scipy.special import log_ndtr


def probit(z, y):
    """For y of 0 and 1."""
    sign = 2 * y - 1
    logs = log_ndtr(t := sign * z)
    ratios = np.exp(-t * t / 2 - logs) / np.sqrt(2 * np.pi)
    return -logs, -sign * ratios, ratios * (ratios + t)


def cloglog(z, y):
    rate = np.exp(z)
    return np.where(y == 1, -np.log(-np.expm1(-rate)), rate), np.where(y == 1, -rate / np.expm1(rate), rate)


def inverse_gaussian(z, y):
    """The mean is 1 / sqrt(z)."""
    root = np.sqrt(z)
    return np.where(z > 0, (y * root - 1) ** 2 / (2 * y), np.inf), (y - 1 / root) / 2, 1 / (4 * z * root)


def tobit(z, y):
    """The records have a `value`, which is only an upper limit where it is `censored`."""
    residuals, (values, slopes, _) = z - y["value"], probit(y["value"] - z, 1)
    return np.where(y["censored"], values, residuals**2 / 2), np.where(y["censored"], -slopes, residuals)
