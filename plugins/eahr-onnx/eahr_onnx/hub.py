"""Fetching a network from Hugging Face, with the files that hold its weights."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any


@cache
def fetched(repo: str, name: str, revision: str | None) -> Path:
    path = _download(str(repo), name, revision and str(revision))
    for location in _weight_files(path):
        if PurePosixPath(location).is_absolute() or ".." in location.replace("\\", "/").split("/"):
            raise ValueError(f"{name} names weights outside its folder, {location!r}, and is refused")
        # The cache keeps each commit in a folder of its name. The weights have to be those of the same one.
        commit = path.parents[len(PurePosixPath(name).parts) - 1].name
        _download(str(repo), str(PurePosixPath(name).parent / location), commit)
    return path


def _download(repo: str, name: str, revision: str | None) -> Path:
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(repo, name, revision=revision))
    except Exception as error:  # its errors come from several HTTP libraries
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"cannot fetch {name!r} from the Hugging Face repository {repo!r}: {cause}"
        ) from error


def _weight_files(path: Path) -> list[str]:
    import onnx

    try:
        model = onnx.load(path, format="protobuf", load_external_data=False)
    except Exception:  # onnxruntime will say what is wrong with it
        return []
    return sorted(set(_locations(model)))


def _locations(message: Any) -> Iterator[str]:
    """Tensors lie in graphs, sub-graphs, functions and attributes, so every field is searched."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield from (entry.value for entry in message.external_data if entry.key == "location")
        return
    for field, value in message.ListFields():
        if field.message_type is not None:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _locations(part)
