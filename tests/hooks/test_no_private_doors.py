"""Our stages, copied out as a stranger's package or wrapped in plain functions, give the same pixels."""

import ast
import importlib
import re
import shutil
import sys
import warnings
from pathlib import Path

import conditions
import emitters
import numpy as np
import pytest
import scenes
from PIL import Image
from scenes import PSF
from skimage import data

import eahr_ops as eo
from eahr_ops import _defaults, builtin

KINDS = "preset preprocessor edge_detector weight_rule noise_estimator defect_finder psf_estimator psf_shape"
NAMES = {kind: list(getattr(_defaults, f"eahr_{kind}s")()) for kind in [*KINDS.split(), "format"]}
DISK = eo.psf.disk(3)
SMOOTH = scenes.blurred(data.cell()[250:320, 280:360] / 255)
STARS = emitters.exposed(emitters.stars(random := np.random.default_rng(0), (70, 80)), DISK, 3000, random)[0]
# Its noise follows brightness, and it has a hot pixel, a scale bar and a clipped highlight.
CAMERA = conditions.NOISE["photon noise"](scenes.colour(140, 150), DISK).image.clip(0, 0.85)
CAMERA[30, 40], CAMERA[90:94, 10:60] = 0.2, 0.02


@pytest.fixture(scope="module", autouse=True)
def stranger(tmp_path_factory):
    """`builtin/`, with other names for its modules, its classes and all that it offers."""
    root, home = tmp_path_factory.mktemp("site"), Path(builtin.__file__).parent
    sources = {path.relative_to(home): path.read_text(encoding="utf-8") for path in home.rglob("*.py")}
    sources[Path("__init__.py")] = Path(_defaults.__file__).read_text(encoding="utf-8")
    classes = "|".join(re.findall(r"^class ([A-Z]\w+)", "\n".join(sources.values()), re.MULTILINE))
    for path, text in sources.items():
        text = re.sub(rf'\b({classes})\b(?!")', r"Their\1", text.replace("eahr_ops.builtin", "stranger"))
        # The stages and presets that one of them names.
        text = re.sub(
            r'((?:preprocessor|detector|rule|estimator|finder): ClassVar.* = "|Decision\(")(?!unknown)',
            r"\1their-",
            text,
        )
        (root / "stranger" / path).parent.mkdir(parents=True, exist_ok=True)
        (root / "stranger" / path).write_text(text, encoding="utf-8")
    shutil.copy(home / "learned.npz", root / "stranger")
    sys.path.insert(0, str(root))
    package = importlib.import_module("stranger")

    def hook(kind):
        offers = {f"their-{name}": one for name, one in getattr(package, f"eahr_{kind}s")().items()}
        return staticmethod(eo.hookimpl(lambda: offers))

    name = eo.register(type("Stranger", (), {f"eahr_{kind}s": hook(kind) for kind in KINDS.split()}))
    yield package
    eo.unregister(name)
    sys.path.remove(str(root))


def assert_same(image, psf, ours, theirs, tolerance=0.0):
    with warnings.catch_warnings(action="ignore"):
        first, second = (eo.deblur(image, **{"psf": psf, **options}) for options in (ours, theirs))
    np.testing.assert_allclose(second.image, first.image, rtol=0, atol=tolerance * np.ptp(first.image))
    assert second.summary.replace("their-", "") == first.summary
    return second


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES["preset"])
@pytest.mark.parametrize("image", [CAMERA[:60, :70], STARS], ids=["camera", "stars"])
def test_a_copied_preset(name, image):
    if name == "paper":  # the `bm3d` package does not repeat itself exactly
        image, tolerance, name = image[:40, :40], 1e-4, "paper:max_steps=20"
    else:
        tolerance = 0
    assert_same(image, DISK, {"preset": name}, {"preset": f"their-{name}"}, tolerance)


def test_a_copied_preset_hands_over_to_its_own_package_and_shares_options_between_tiles():
    assert eo.deblur(STARS, DISK, preset="their-eahr").settings["preset"] == "their-counts"
    assert eo.deblur(SMOOTH, PSF, preset="their-eahr", gain=500).settings["preset"] == "their-counts"
    image, options = scenes.blurred(scenes.gray(200, 60)), {"max_memory": "3.5MB"}
    tiled = assert_same(image, PSF, {"preset": "best", **options}, {"preset": "their-best", **options})
    assert tiled.settings["tiles"] > 1


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in KINDS.split()[1:6] for name in NAMES[kind] if name != "bm3d-tampere"],
)
def test_a_copied_stage(kind, name):
    for image, psf, options in ((CAMERA, DISK, {}), (SMOOTH, PSF, {"noise": "poisson"})):
        assert_same(image, psf, {kind: name, **options}, {kind: f"their-{name}", **options})


@pytest.mark.slow
def test_a_copied_psf_estimator():
    jpeg = scenes.photographed(scenes.gray(130, 140), DISK, np.random.default_rng(0))[1]
    assert assert_same(jpeg, "auto", {}, {"psf_estimator": "their-edges"}).settings["psf_name"]


@pytest.mark.parametrize("name", NAMES["psf_shape"])
def test_a_copied_shape(name):
    lens = "na=1.2,wavelength=0.5,index=1.33,dx=0.15"
    numbers = {"gaussian": "7,1.5", "motion": "6,20", "widefield": lens, "confocal": lens}.get(name, "3")
    assert_same(
        SMOOTH, f"{name}:{numbers}", {"preset": "tv"}, {"preset": "tv", "psf": f"their-{name}:{numbers}"}
    )


@pytest.mark.parametrize("suffix", [".png", ".ome.tif", ".ome.zarr", ".fits"])
def test_a_copied_format_writes_the_same(stranger, eahr, offer, suffix):
    (kind,) = [one for one in stranger.eahr_formats().values() if one.suffixes[0] == suffix]
    offer("eahr_formats", {"theirs": type("Theirs", (kind,), {"suffixes": (".their" + suffix,)})})
    Image.fromarray(scenes.as_bytes(SMOOTH)).save("a.png")
    for name in ("ours", "a.their"):
        eahr("deblur", "a.png", "--psf", "disk:2", "--preset", "harmonic", "-o", name + suffix)
    assert "inf" in eahr("compare", "ours" + suffix, "a.their" + suffix).stdout
    assert Path("a.their" + suffix).is_dir() == (suffix == ".ome.zarr")


@pytest.mark.parametrize("name", NAMES["weight_rule"])
def test_a_wrapped_rule_gets_the_measured_balance(name):
    rule = _defaults.eahr_weight_rules()[name]
    stage = rule(threshold=0.95) if name in ("binary", "prose") else rule()
    result = assert_same(SMOOTH, PSF, {"weight_rule": stage}, {"weight_rule": lambda edges: stage(edges)})
    assert result.settings["added_tikhonov"] > 0.5


@pytest.mark.slow
def test_a_wrapped_psf_estimator_gets_the_same_window_and_curve():
    stage = _defaults.eahr_psf_estimators()["edges"]()
    jpeg = scenes.photographed(0.9 * scenes.gray(170, 200), eo.psf.motion(37, 10), np.random.default_rng(0))[
        1
    ]
    result = assert_same(jpeg, "auto", {}, {"psf_estimator": lambda image, size: stage(image, size)})
    assert result.psf.shape[1] > 31
    assert result.settings["linear"]


def test_wrapped_measuring_stages():
    estimator, finder = (
        _defaults.eahr_noise_estimators()["spectrum"](),
        _defaults.eahr_defect_finders()["too-sharp"](),
    )
    image = conditions.NOISE["high ISO"](scenes.colour(140, 150).clip(0.2, 0.75), DISK).image
    wrapped = {"noise_estimator": lambda image, psf: estimator(image, psf)}
    assert assert_same(image, DISK, {}, wrapped, 1e-4).settings["noise_is_coloured"]
    wrapped = {"defect_finder": lambda image, psf, sigma: finder(image, psf, sigma)}
    assert assert_same(CAMERA, DISK, {}, wrapped).settings["overlay_pixels"] == 200


def test_a_wrapped_preprocessor_asks_for_the_measured_noise():
    stage = _defaults.eahr_preprocessors()["bm3d"]()

    def wrapped(image, sigma, *, noise_spectrum=None, noise_levels=None):
        return stage(image, sigma, noise_spectrum=noise_spectrum, noise_levels=noise_levels)

    image = conditions.NOISE["photon noise"](scenes.colour(170, 201), DISK).image
    assert assert_same(image, DISK, {}, {"preprocessor": wrapped}).settings["noise_follows_brightness"]


def test_builtin_imports_only_public_names():
    public = ["eahr_ops", *(f"eahr_ops.{name}" for name in ("arrays", "denoise", "engine", "filters", "psf"))]
    for path in Path(builtin.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("eahr_ops.") for alias in node.names), path.name
            elif isinstance(node, ast.ImportFrom) and re.match(r"eahr_ops(?!\.builtin)", node.module):
                assert node.module in public, path.name
                names = {alias.name for alias in node.names}
                assert names <= set(sys.modules[node.module].__all__), path.name
