"""PyTorch modules as edge detectors, and the module behind the detector `learned`."""

import inspect
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

import eahr_ops as eo
from eahr_ops.builtin import network_detector


class Detector:
    """Makes a module an edge detector for `eo.deblur`, on tensors and on NumPy's arrays.

    The module's `forward` takes a plane, and any of the keywords that the preset `learned` offers. It returns
    E, or `eo.Edges`. Without a direction the weights are the same across an edge and along it.
    """

    is_portable = True

    def __init__(self, module: torch.nn.Module) -> None:
        self.module, self._wanted = module, inspect.signature(module.forward).parameters

    def __call__(
        self,
        image: Any,
        *,
        start: Any = None,
        round: int = network_detector.ROUNDS - 1,
        held: float = 0.3,
        sigma: float = 0.02,
        detail: float = 0.015,
        smoothness: float = 0.0,
    ) -> eo.Edges:
        example = next(self.module.parameters())
        plane, first = (
            eo.arrays.like(values, example) for values in (image, image if start is None else start)
        )
        offers = {"start": first, "round": round, "held": held, "sigma": sigma, "detail": detail}
        offers["smoothness"] = smoothness
        answer = self.module(plane, **{name: offer for name, offer in offers.items() if name in self._wanted})
        edge_map, normal = answer if isinstance(answer, eo.Edges) else (answer, None)
        if edge_map.shape != plane.shape:
            raise ValueError(
                f"the module returned shape {tuple(edge_map.shape)} for a plane of {tuple(plane.shape)}"
            )
        normal = plane.new_zeros((2, *plane.shape)) if normal is None else normal
        return eo.Edges(eo.arrays.like(edge_map, image), eo.arrays.like(normal, image))


class _ByConvolutions(network_detector.NetworkDetector):
    @staticmethod
    def network(features: Any, layers: Sequence[Any], dilations: Sequence[int]) -> Any:
        """The same by PyTorch's own convolutions, whose gradients are several times as quick."""
        reach = sum(dilations)
        rows, columns = (
            torch.arange(-reach, size + reach, device=features.device) % size for size in features.shape[:2]
        )
        values = features[rows][:, columns].permute(2, 0, 1)[None]
        has_half = features.is_cpu and torch.cpu._is_avx512_bf16_supported()
        with torch.autocast("cpu", enabled=has_half and torch.is_grad_enabled()):
            for layer, gap in zip(layers, dilations, strict=False):
                taps = layer[:-1].reshape(3, 3, -1, layer.shape[1]).permute(3, 2, 0, 1)
                values = torch.conv2d(values, taps, layer[-1], dilation=gap).relu_()
            hidden = values[0].permute(1, 2, 0) @ layers[-1][:-1]
        return hidden + layers[-1][-1]


class Network(torch.nn.Module):
    """The detector `learned`, with weights that can be trained. None starts from random ones."""

    def __init__(
        self, weights: str | os.PathLike[str] | None = network_detector.SHIPPED, seed: int = 0
    ) -> None:
        super().__init__()
        layers = _random_layers(seed) if weights is None else network_detector.read_weights(Path(weights))
        self.layers = torch.nn.ParameterList(torch.tensor(layer) for layer in layers)

    def forward(
        self,
        image: torch.Tensor,
        start: torch.Tensor,
        round: int,
        held: float,
        sigma: float,
        detail: float,
        smoothness: float,
    ) -> eo.Edges:
        detector = _ByConvolutions(list(self.layers))
        return detector(
            image, start=start, round=round, held=held, sigma=sigma, detail=detail, smoothness=smoothness
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """For ``edge_detector="learned:weights=PATH"``. A file of that name is replaced in one move."""
        layers: Any = {
            f"layer{at}": _rounded(layer.numpy(force=True)) for at, layer in enumerate(self.layers)
        }
        with tempfile.TemporaryDirectory(dir=Path(path).parent) as folder:
            np.savez_compressed(
                whole := Path(folder, "weights.npz"), version=network_detector.VERSION, **layers
            )
            whole.replace(path)


def _rounded(layer: np.ndarray) -> np.ndarray:
    """To steps that the picture does not show, so that the file compresses."""
    return (np.rint(layer * 1024) / 1024).astype(np.float16)


def _random_layers(seed: int) -> list[np.ndarray]:
    """The hidden layers start near the identity, so that detail reaches the last."""
    random, layers = np.random.default_rng(seed), []
    for shape in network_detector.SHAPES:
        layers.append(layer := np.zeros(shape, np.float32))
        layer[:, 0, :-1] = random.normal(0, shape[2] ** -0.5, (shape[2] - 1, shape[3]))
    for layer in layers[1:-1]:
        layer[:, 0] *= 0.5
        layer[:, 0, 4 * 32 : 5 * 32] += 0.8 * np.eye(32)
    layers[-1][:, 0] *= 0.5
    return layers
