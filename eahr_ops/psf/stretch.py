"""A field from stars or beads: one profile, stretched by a shape that changes smoothly over the frame.

A point's shape is the root of its adaptive second moments (Bernstein and Jarvis, 2002).
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eahr_ops._types import Array, Shape
from eahr_ops.psf import spots
from eahr_ops.psf.fields import field
from eahr_ops.psf.locus import find_peaks

_POINTS_PER_TERM, _MOST_POINTS = 4, 200
_LEAST_CHANGE = 0.1  # of the width, over the frame; less is not worth the time
_BETTER = 0.5  # the held-out error of a field, over that of one shape
_WIDER = 1.6  # than the locus, which lies where the frame is sharpest


class _Point(NamedTuple):
    place: Array  # from 0 to 1 over the frame
    picture: Array
    shape: Array


def field_of_points(
    parts: Iterable[tuple[Array, Shape]], shape: Shape, size: int | None
) -> spots.Average | None:
    """`parts` are windows of the frame with their corners. None unless held-out points speak for a field."""
    points, halves = [], None
    for raw, corner in parts:
        try:
            peaks = find_peaks(raw)
        except ValueError:
            continue
        width = peaks.width * np.clip(
            np.quantile(peaks.sizes, 0.8) / np.median(peaks.sizes[peaks.on_locus]), 1, _WIDER
        )
        if peaks.are_swollen or width.min() < spots.NARROW:
            continue
        halves = halves or spots.halves_of(width, size, raw.shape)
        for at, picture in itertools.islice(
            spots.lone_points(peaks, peaks.sound, halves, width), _MOST_POINTS
        ):
            if (own := _shape_of(picture, width)) is not None:
                points.append(_Point((at + corner) / np.maximum(np.subtract(shape, 1), 1), picture, own))
    if len(points) < _POINTS_PER_TERM * (len(shape) + 1):
        return None
    places, shapes = np.array([point.place for point in points]), np.array([point.shape for point in points])
    if (trend := _trend(places, shapes)) is None:
        return None
    degree, coefficients, kept = trend

    def shape_at(where: Array) -> Array:
        return np.einsum("nt,tij->nij", _terms(where, degree), coefficients)

    fitted = shape_at(places[kept])
    usual, (low, high) = fitted.mean(axis=0), (fitted.min(axis=0), fitted.max(axis=0))
    if np.max((high - low) / np.sqrt(np.outer(*[np.diag(usual)] * 2))) < _LEAST_CHANGE:
        return None
    pictures = (point.picture for point in itertools.compress(points, kept))
    alike = [
        _stretched(picture, usual @ np.linalg.inv(own)) for picture, own in zip(pictures, fitted, strict=True)
    ]
    average = spots.Average(
        *spots.consensus(np.array([picture / _core(picture, usual) for picture in alike])), False
    )
    if average.scatter > spots.MOST_SCATTER / 2:
        return None
    nodes = (5 if len(shape) == 3 else 9,) * len(shape)
    grid = np.indices(nodes).reshape(len(nodes), -1).T / np.subtract(nodes, 1)
    # Where there are no points, the polynomial may not run far beyond what they show.
    wanted = shape_at(grid).clip(low - (high - low) / 10, high + (high - low) / 2)
    wide = np.pad(average.psf, [(taps // 4 * (size is None),) * 2 for taps in average.psf.shape])
    kernels = [_stretched(wide, moments @ np.linalg.inv(usual)).clip(0) for moments in wanted]
    varying = field(np.reshape(kernels, nodes + wide.shape)).found_on(shape)
    return replace(average, psf=varying.middle, field=varying)


def _offsets(shape: Shape) -> Array:
    return np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2


def _gaussian(shape: Shape, covariance: Array) -> Array:
    offsets = _offsets(shape)
    return np.exp(-0.5 * np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(covariance), offsets))


def _core(picture: Array, own: Array) -> float:
    return float(np.nansum(picture.ravel() * _gaussian(picture.shape, own @ own))) or 1.0


def _shape_of(picture: Array, width: Array) -> Array | None:
    """The root of the covariance of the Gaussian that fits best."""
    values, offsets, covariance = (
        np.nan_to_num(picture).ravel(),
        _offsets(picture.shape),
        np.diag((width / 2.4) ** 2),
    )
    for _ in range(12):
        weighted = values * _gaussian(picture.shape, covariance)
        if not weighted.sum() > 0:
            return None
        covariance = 2 * np.einsum("n,ni,nj->ij", weighted, offsets, offsets) / weighted.sum()
        squares, axes = np.linalg.eigh(covariance)
        if squares.min() < 0.1:
            return None
    return (axes * np.sqrt(squares)) @ axes.T


def _terms(places: Array, degree: int) -> Array:
    columns = np.c_[np.ones(len(places)), 2 * places - 1].T
    products = itertools.combinations_with_replacement(columns, degree)
    return np.array([np.prod([columns[0], *factors], axis=0) for factors in products]).T


def _trend(places: Array, shapes: Array) -> tuple[int, Array, Array] | None:
    """The polynomial that best foretells a point from the others: its degree, its terms, who fits it."""
    values = shapes.reshape(len(shapes), -1)
    scale = np.sqrt(np.outer(*[np.median(shapes, axis=0).diagonal()] * 2)).ravel()
    errors, fits = [], []
    for degree in (0, 1, 2):
        terms, kept = _terms(places, degree), np.ones(len(places), bool)
        if len(places) < _POINTS_PER_TERM * terms.shape[1]:
            break
        for _ in range(8):  # galaxies, clumps and pairs drop out
            inverse = np.linalg.pinv(terms[kept].T @ terms[kept], 1e-6)
            coefficients = inverse @ terms[kept].T @ values[kept]
            leverage = np.einsum("ni,ij,nj->n", terms, inverse, terms) * kept
            held_out = np.linalg.norm((values - terms @ coefficients) / scale, axis=1) / (1.001 - leverage)
            kept = held_out <= 2.5 * np.median(held_out)
        errors.append(np.quantile(held_out, 0.6))
        fits.append((degree, coefficients.reshape(-1, *shapes.shape[1:]), kept))
    best = int(np.argmin(errors))
    return fits[best] if errors[best] < _BETTER * errors[0] else None


def _stretched(picture: Array, matrix: Array) -> Array:
    """About its centre. What is unknown stays so."""
    inverse, centre = np.linalg.inv(matrix), np.array(picture.shape) // 2
    moved, gaps = (
        ndimage.affine_transform(values, inverse, centre - inverse @ centre, order=order, cval=beyond)
        for values, order, beyond in ((np.nan_to_num(picture), 3, 0), (np.isnan(picture) * 1.0, 1, 0))
    )
    return np.where(gaps > 0.01, np.nan, moved)
