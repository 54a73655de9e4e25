"""Small graphs whose right answer is known: image + level · (a filter of the image − image)."""

import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
from eahr_onnx import OnnxDenoiser
from onnx import TensorProto, helper, numpy_helper
from scipy import ndimage

import eahr_ops as eo

TAPS = np.random.default_rng(0).random((9, 21)).astype(np.float32)
TAPS /= TAPS.sum()
GRAY, COLOUR = (
    np.random.default_rng(1).random(shape).astype(np.float32) for shape in ((151, 173), (77, 90, 3))
)


def saved(path, nodes, inputs, constants=()):
    values = [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in inputs]
    tensors = [numpy_helper.from_array(np.asarray(value), name) for name, value in dict(constants).items()]
    output = helper.make_tensor_value_info("out", TensorProto.FLOAT, None)
    graph = helper.make_graph(
        [helper.make_node(*one[:3], **dict(*one[3:])) for one in nodes], "g", values, [output], tensors
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9), path)
    return str(path)


def mixer(path, channels=1, level="channel", size=("h", "w"), is_channel_last=False):
    count = channels + (level == "channel")
    inputs = [("in", ["n", *size, count] if is_channel_last else ["n", count, *size])]
    nodes = [("Transpose", ["in"], ["first"], {"perm": [0, 3, 1, 2] if is_channel_last else [0, 1, 2, 3]})]
    if level == "channel":
        nodes.append(("Split", ["first", "parts"], ["x", "sigma"], {"axis": 1}))
    else:
        nodes.append(("Identity", ["first"], ["x"]))
        inputs.insert(0, ("sigma", level))
    nodes += [
        ("Conv", ["x", "taps"], ["smooth"], {"group": channels, "pads": [n // 2 for n in TAPS.shape] * 2}),
        ("Sub", ["smooth", "x"], ["step"]),
        ("Mul", ["step", "sigma"], ["move"]),
        ("Add", ["x", "move"], ["mixed"]),
        ("Transpose", ["mixed"], ["out"], {"perm": [0, 2, 3, 1] if is_channel_last else [0, 1, 2, 3]}),
    ]
    constants = {
        "taps": np.tile(TAPS, (channels, 1, 1, 1)),
        "parts": [channels, 1],
    }
    return saved(path, nodes, inputs, constants)


def mixed(image, level):
    return image + level * (ndimage.correlate(image, TAPS, mode="constant", axes=(0, 1)) - image)


@pytest.mark.parametrize("level", ["channel", [], [1], ["n", 1, 1, 1], ["n", 1, "h", "w"]], ids=str)
@pytest.mark.parametrize(("channels", "image"), [(1, GRAY), (1, COLOUR), (3, COLOUR)])
def test_each_way_of_giving_the_level(level, channels, image, tmp_path):
    denoise = OnnxDenoiser(mixer(tmp_path / "a.onnx", channels, level))
    np.testing.assert_allclose(denoise(image, 0.3), mixed(image, 0.3), atol=1e-5)


def test_a_colour_network_allows_for_the_same_noise_in_three_copies(tmp_path):
    denoise = OnnxDenoiser(mixer(tmp_path / "a.onnx", 3, is_channel_last=True))
    np.testing.assert_allclose(denoise(GRAY, 0.3), mixed(GRAY, 0.3 * 3**0.5), atol=1e-5)


def test_a_volume_goes_plane_by_plane(tmp_path):
    volume = np.stack([GRAY, GRAY[::-1]])
    answer = OnnxDenoiser(mixer(tmp_path / "a.onnx"))(volume, 0.5)
    np.testing.assert_allclose(answer, [mixed(plane, 0.5) for plane in volume], atol=1e-5)


def test_tiles_leave_no_seams(tmp_path):
    denoise = OnnxDenoiser(mixer(tmp_path / "a.onnx"), tile=64)
    np.testing.assert_allclose(denoise(GRAY, 0.9), mixed(GRAY, 0.9), atol=1e-5)


def test_a_fixed_size_is_met_by_padding_and_tiles(tmp_path):
    denoise = OnnxDenoiser(mixer(tmp_path / "a.onnx", size=(60, 72)))
    for image in (GRAY, GRAY[:31, :45]):  # the far borders see padding in the place of zeros
        np.testing.assert_allclose(denoise(image, 0.9)[:-4, :-10], mixed(image, 0.9)[:-4, :-10], atol=1e-5)


def test_a_strided_network_gets_whole_blocks_on_one_grid(tmp_path):
    nodes = [
        ("AveragePool", ["x"], ["small"], {"kernel_shape": [16, 16], "strides": [16, 16]}),
        ("Resize", ["small", "", "scales"], ["blocks"]),
        ("Mul", ["blocks", "sigma"], ["part"]),
        ("Add", ["x", "part"], ["out"]),
    ]
    inputs = [("x", [1, 1, "h", "w"]), ("sigma", [1])]
    path = saved(tmp_path / "a.onnx", nodes, inputs, {"scales": np.float32([1, 1, 16, 16])})
    means = np.pad(GRAY, ((0, 9), (0, 3)), "symmetric").reshape(10, 16, 11, 16).mean(axis=(1, 3))
    expected = GRAY + 0.5 * np.kron(means, np.ones((16, 16)))[:151, :173]
    np.testing.assert_allclose(OnnxDenoiser(path, tile=40)(GRAY, 0.5), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("node", "inputs", "fault"),
    [
        (("Identity", ["x"], ["out"]), [("x", [1, 3, "h", "w"])], "takes no noise level"),
        (("Identity", ["x"], ["out"]), [("x", [1, 7, "h", "w"])], "neither gray nor colour"),
        (("Identity", ["x"], ["out"]), [("x", [1, 100])], "takes no single picture"),
        (("GlobalAveragePool", ["x"], ["out"]), [("x", [1, 2, "h", "w"])], "gave shape"),
        (("Sum", list("xyz"), ["out"]), [(name, [1, 1, "h", "w"]) for name in "xyz"], "other inputs"),
    ],
)
def test_a_graph_that_cannot_be_driven_is_refused(node, inputs, fault, tmp_path):
    with pytest.raises(ValueError, match=rf"a\.onnx .*{fault}.*expected a float picture"):
        OnnxDenoiser(saved(tmp_path / "a.onnx", [node], inputs))


def test_a_missing_or_foreign_file_is_named(tmp_path):
    (tmp_path / "a.pth").write_bytes(b"PK, not a graph")
    for options, cause in (
        ("", "name a network"),
        (":model=none.onnx", "no file"),
        (f":model={tmp_path}/a.pth", "exported"),
    ):
        with pytest.raises(ValueError, match=cause):
            eo.deblur(GRAY, eo.psf.disk(1), preset="pnp", preprocessor=f"onnx{options}")


def test_only_a_named_repository_is_fetched_from(tmp_path, monkeypatch):
    asked, path = [], mixer(tmp_path / "a.onnx")

    def download(repo, name, revision):
        asked.append((repo, name, revision))
        return path

    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    local = OnnxDenoiser(path)(GRAY, 0.2)
    assert not asked
    np.testing.assert_array_equal(OnnxDenoiser("nets/b.onnx", "owner/name", "v2")(GRAY, 0.2), local)
    assert asked == [("owner/name", "nets/b.onnx", "v2")]


def test_external_weights_are_fetched_from_the_same_commit(tmp_path, monkeypatch):
    """Into a cache like the hub's, whose files are links."""
    (hub := tmp_path / "hub" / "nets").mkdir(parents=True)
    whole, asked = mixer(tmp_path / "whole.onnx"), []
    onnx.save(
        onnx.load(whole), hub / "b.onnx", save_as_external_data=True, location="b.data", size_threshold=100
    )

    def download(repo, name, revision):
        asked.append((name, revision))
        blob, link = tmp_path / "cache/blobs" / f"{len(asked)}", tmp_path / "cache/snapshots/abc123" / name
        for folder in (blob.parent, link.parent):
            folder.mkdir(parents=True, exist_ok=True)
        blob.write_bytes((hub.parent / name).read_bytes())
        link.symlink_to(blob)
        return link

    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    np.testing.assert_array_equal(
        OnnxDenoiser("nets/b.onnx", "owner/split")(GRAY, 0.2), OnnxDenoiser(whole)(GRAY, 0.2)
    )
    assert asked == [("nets/b.onnx", None), ("nets/b.data", "abc123")]
    (hub / "c.onnx").write_bytes((hub / "b.onnx").read_bytes().replace(b"b.data", b"../b.d"))
    with pytest.raises(ValueError, match="outside its folder"):
        OnnxDenoiser("nets/c.onnx", "owner/split")


@pytest.mark.parametrize("workers", [1, 3])
def test_the_network_gets_as_many_threads_as_the_call(tmp_path, monkeypatch, workers):
    used, run = [], onnxruntime.InferenceSession.run

    def spy(session, *arguments):
        used.append(session.get_session_options().intra_op_num_threads)
        return run(session, *arguments)

    monkeypatch.setattr(onnxruntime.InferenceSession, "run", spy)
    options = {"preset": "pnp:steps=2", "preprocessor": f"onnx:model={mixer(tmp_path / 'a.onnx')}"}
    eo.deblur(ndimage.convolve(GRAY, eo.psf.disk(2)), "disk:2", workers=workers, **options)
    assert min(used) == 1 and max(used) == workers


def test_a_gpu_is_used_where_there_is_one(tmp_path, monkeypatch):
    chosen, session = [], onnxruntime.InferenceSession

    def spy(path, options, providers):
        chosen.extend(providers)
        return session(path, options, providers=["CPUExecutionProvider"])

    offered = [f"{kind}ExecutionProvider" for kind in ("Azure", "CPU", "CUDA")]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setattr(onnxruntime, "InferenceSession", spy)
    OnnxDenoiser(mixer(tmp_path / "a.onnx"))
    assert chosen == ["CUDAExecutionProvider", "CPUExecutionProvider"]


def test_the_command_gives_what_the_same_denoiser_gives_in_python(tmp_path):
    mixer(tmp_path / "net.onnx")
    np.save(tmp_path / "a.npy", blurred := ndimage.convolve(GRAY, eo.psf.disk(2)))
    options = ["--psf", "disk:2", "--preset", "pnp", "--preprocessor", "onnx:model=net.onnx", "-o", "b.npy"]
    subprocess.run([sys.executable, "-m", "eahr_ops", "deblur", "a.npy", *options], cwd=tmp_path, check=True)
    expected = eo.deblur(blurred, eo.psf.disk(2), preset="pnp", preprocessor=mixed).image
    np.testing.assert_allclose(np.load(tmp_path / "b.npy"), expected, atol=2e-3)


def test_listing_plugins_loads_no_runtime():
    code = "import sys, eahr_onnx; sys.exit(bool({'onnxruntime', 'huggingface_hub'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
