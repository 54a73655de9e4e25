"""What a graph takes, read from its inputs."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_GPUS = ("CUDA", "ROCM", "MIGraphX", "Dml", "CoreML")
_EXPECTED = (
    "expected a float picture (N, C, H, W) with C = 1 or 3, the noise level as one more channel or as a "
    "second input, and the denoised picture as the first output"
)


class Network:
    """`channels` is 1 or 3. `size` has the height and the width that the graph fixes, or None."""

    def __init__(self, path: Path) -> None:
        self._name, self._path, self._lock = path.name, path, threading.Lock()
        self._sessions: dict[int, Any] = {}
        inputs = self._session(1).get_inputs()
        self._described = ", ".join(f"{one.name} {one.type} {one.shape}" for one in inputs)
        if not 1 <= len(inputs) <= 2 or any(one.type not in _TYPES for one in inputs):
            raise self.refusal("has other inputs")
        self._picture = max(inputs, key=_likeness_to_picture)
        self._level = next((one for one in inputs if one is not self._picture), None)
        shape = [size if isinstance(size, int) else None for size in self._picture.shape]
        if len(shape) != 4 or shape[0] not in (1, None):
            raise self.refusal("takes no single picture")
        self._is_channel_last = shape[1] not in (1, 2, 3, 4) and shape[3] in (1, 2, 3, 4)
        count, *self.size = [shape[3], *shape[1:3]] if self._is_channel_last else shape[1:]
        if self._level is None and count in (1, 3):
            raise self.refusal("takes no noise level")
        self.channels = (count or 0) - (self._level is None)
        if self.channels not in (1, 3):
            raise self.refusal("is neither gray nor colour")

    def refusal(self, fault: str) -> ValueError:
        return ValueError(f"{self._name} {fault} (its inputs: {self._described}); {_EXPECTED}")

    def __call__(self, planes: np.ndarray, sigma: float, workers: int = 1) -> np.ndarray:
        """Channel first, in a size that the graph takes."""
        given = planes if self._level else np.concatenate([planes, np.full_like(planes[:1], sigma)])
        batch = (np.moveaxis(given, 0, -1) if self._is_channel_last else given)[None]
        feed = {self._picture.name: np.ascontiguousarray(batch, _TYPES[self._picture.type])}
        if self._level is not None:
            feed[self._level.name] = np.full(self._level_shape(batch.shape), sigma, _TYPES[self._level.type])
        try:
            answer = np.asarray(self._session(workers).run(None, feed)[0])
        except Exception as error:  # onnxruntime's errors share no base
            raise self.refusal(f"failed on a picture of shape {batch.shape}: {str(error).strip()}") from error
        picture = np.moveaxis(answer, -1, 1) if self._is_channel_last and answer.ndim == 4 else answer
        if picture.shape != (1, *planes.shape):
            raise self.refusal(f"gave shape {answer.shape} for a picture of shape {batch.shape}")
        return picture[0].astype(planes.dtype, copy=False)

    def _session(self, workers: int) -> Any:
        """A session's threads are fixed when it is made."""
        with self._lock:
            if workers not in self._sessions:
                self._sessions[workers] = _new_session(self._path, workers)
            return self._sessions[workers]

    def _level_shape(self, batch: tuple[int, ...]) -> list[int]:
        """One number, or a map where the graph leaves its height and width open."""
        assert self._level is not None
        declared, spatial = self._level.shape, (1, 2) if self._is_channel_last else (2, 3)
        return [
            size if isinstance(size, int) else batch[axis] if len(declared) == 4 and axis in spatial else 1
            for axis, size in enumerate(declared)
        ]


def _likeness_to_picture(given: Any) -> tuple[bool, bool, bool, bool]:
    """Of two inputs that look alike, the first is the picture."""
    is_named_level = any(word in given.name.lower() for word in ("sigma", "level", "map", "std"))
    return len(given.shape) == 4, given.shape[2:] != [1, 1], 3 in given.shape, not is_named_level


def _new_session(path: Path, workers: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = workers
    options.log_severity_level = 4  # its errors are raised as well
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # the solver needs the cores
    offered = onnxruntime.get_available_providers()
    providers = [name for kind in (*_GPUS, "CPU") if (name := f"{kind}ExecutionProvider") in offered]
    try:
        return onnxruntime.InferenceSession(str(path), options, providers=providers)
    except Exception as error:
        raise ValueError(
            f"{path.name} is no ONNX model that onnxruntime can load ({str(error).strip()}); "
            "a PyTorch file has to be exported first"
        ) from error
