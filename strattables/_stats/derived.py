"""Measures that follow from estimates and their covariance."""

from __future__ import annotations

import numpy as np

from .inference import (
    Array,
    Undefined,
    critical_value,
    normal_pvalue,
)


def correlation(covariance: Array) -> Array:
    """Return the correlations, with 0 where a variance is zero or unknown."""
    sd = np.sqrt(np.diag(covariance))
    found = np.clip(np.nan_to_num(covariance / np.outer(sd, sd), posinf=0, neginf=0), -1, 1)
    np.fill_diagonal(found, 1.0)
    return found


def _sum_of_ratios(
    powers: Array, signs: Array, logs: Array, covariance: Array, z: float, mover: bool
) -> Array:
    """Return 1 + sum of signs * exp(powers @ logs), with Zou's (2008) or delta limits."""
    terms, covariance = signs * np.exp(powers @ logs), powers @ covariance @ powers.T
    value, se = 1 + terms.sum(), np.sqrt(np.diag(covariance))
    if not mover:
        margin = z * np.sqrt(terms @ covariance @ terms)
        return np.array([value, value - margin, value + margin])
    gaps = terms * np.expm1(np.outer([-1, 1], signs * z * se)) * signs
    below, above = np.sqrt(np.einsum("si,ij,sj->s", gaps, correlation(covariance), gaps))
    return np.array([value, value - below, value + above])


def interaction(logs: Array, covariance: Array, z: float, mover: bool) -> Array:
    """Return the RERI, attributable proportion, synergy index and ratio of ratios, with limits.

    `logs` are the log ratios of one exposure alone, of the other alone, and of both.
    """
    ratios, signs = np.exp(logs), np.array([-1.0, -1.0, 1.0])
    reri = _sum_of_ratios(np.eye(3), signs, logs, covariance, z, mover)
    over_both = np.array([[1, 0, -1], [0, 1, -1], [0, 0, -1]])
    proportion = _sum_of_ratios(over_both, signs, logs, covariance, z, mover)

    def on_log_scale(value: float, gradient: Array) -> Array:
        return value * np.exp(np.array([0, -z, z]) * np.sqrt(gradient @ covariance @ gradient))

    joint, separate = ratios[2] - 1, ratios[0] + ratios[1] - 2
    synergy = on_log_scale(joint / separate, ratios / np.array([-separate, -separate, joint]))
    if not (joint > 0 and separate > 0):
        synergy[:] = np.nan
    return np.array([reri, proportion, synergy, on_log_scale(np.exp(signs @ logs), signs)])


def as_risk_ratio(ratio: Array, ratio_of: str) -> Array:
    """VanderWeele (2020): the risk ratio near a common outcome's odds or hazard ratio."""
    if ratio_of == "odds":
        return np.sqrt(ratio)
    return (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))


def e_values(estimate: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """VanderWeele and Ding (2017), for a risk ratio and for its limit nearer to 1."""

    def e_value(ratio: Array) -> Array:
        ratio = np.maximum(ratio, 1 / ratio)
        return ratio + np.sqrt(ratio * (ratio - 1))

    return e_value(estimate), e_value(np.clip(1.0, lower, upper))


def annual_percent_change(years: Array, rates: Array, variances: Array, alpha: float) -> Array:
    """Return the change, its limits and p, from a weighted line through the log rates.

    The residual variance is estimated, so t has n - 2 df (Kim et al. 2000).
    """
    if len(years) < 3:
        raise Undefined("it needs three years")
    if not ((rates > 0) & (variances > 0)).all():
        raise Undefined("a year has no events, or no estimate")
    weights, df = rates**2 / variances, len(years) - 2
    x, y = (v - np.average(v, weights=weights) for v in (years, np.log(rates)))
    slope = weights @ (x * y) / (weights @ x**2)
    se = np.sqrt(weights @ (y - slope * x) ** 2 / df / (weights @ x**2))
    slopes = slope + np.array([0, -1, 1]) * critical_value(alpha, df) * se
    return np.append(100 * np.expm1(slopes), normal_pvalue(slope / se, df=df))


def errors_toward(effects: Array, errors: Array, limits: Array) -> Array:
    """Widen the error of a difference whose 95% limits are lopsided, on the side of their mean.

    Such limits stand in for Wald's where counts are small, and its own error is then too small.
    """
    centre = np.average(effects, weights=errors**-2)
    below, above = effects - limits[:, 0], limits[:, 1] - effects
    implied = np.where(centre < effects, below, above) / critical_value(0.05)
    return np.where(np.abs(above - below) > 1e-6 * above, np.fmax(errors, implied), errors)
