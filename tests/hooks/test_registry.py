from dataclasses import dataclass

import numpy as np
import pytest
import scenes

import eahr_ops as eo
from eahr_ops.hooks.registry import Registry

BLURRED = scenes.blurred(scenes.gray(30, 34))


@dataclass(frozen=True)
class Level:
    """The same value everywhere."""

    value: float = 1.0

    def __call__(self, image):
        return np.full_like(image, self.value)


def restore(**options):
    return eo.deblur(BLURRED, scenes.PSF, **options)


def test_names_classes_and_callables_are_alike(offer):
    offer("eahr_edge_detectors", {"level": Level})
    named = restore(edge_detector="level:value=0.5")
    assert (named.edges == 0.5).all()
    assert named.settings["edge_detector"] == "level:value=0.5"
    np.testing.assert_array_equal(named.image, restore(edge_detector=Level(0.5)).image)
    np.testing.assert_array_equal(
        restore(edge_detector=Level).image, restore(edge_detector=np.ones_like).image
    )
    assert not np.array_equal(named.image, restore(edge_detector="level").image)


def test_a_clash_names_both_plugins_and_leaves_no_trace(offer):
    with pytest.raises(ValueError, match="eahr-ops and rival"):
        offer("eahr_presets", {"eahr": Level}, name="rival")
    assert restore().status == "converged"


def test_a_misspelt_hook_is_refused(offer):
    with pytest.raises(ValueError, match=r"test-plugin.*eahr_edge_detector"):
        offer("eahr_edge_detector", {"level": Level})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "ehar"}, "Did you mean 'eahr'"),
        (
            {"edge_detector": "gradient:widht=2"},
            "'gradient' of eahr-ops has no option 'widht'. Did you mean 'width'",
        ),
        ({"edge_detector": "gradient:width=wide"}, "must be a number"),
        ({"edge_detector": "gradient:width"}, "key=value"),
        ({"preset": "eahr:fidelity=-1"}, "'eahr'.*fidelity must be above 0"),
        ({"preset": "tv", "weight_rule": "prose"}, "uses no weight_rule"),
        ({"edge_detector": Level(np.nan)}, "Level.*NaN"),
        ({"edge_detector": Level(7)}, r"Level.*\(0, 1\]"),
        ({"edge_detector": np.ravel}, "ravel.*shape"),
        ({"weight_rule": np.sqrt}, "sqrt.*two weight maps"),
        ({"preprocessor": lambda image, sigma: None}, "preprocessor.*NoneType"),
        ({"preprocessor": lambda image, sigma: 1 // 0}, "preprocessor.*ZeroDivisionError"),
        ({"preset": lambda seen: seen.image[1:]}, "preset.*shape"),
    ],
)
def test_errors_name_the_stage(options, message):
    with pytest.raises(ValueError, match=message):
        restore(**options)


def test_a_stage_cannot_damage_the_solve():
    def scribble(image):
        image[:] = 1
        return image

    np.testing.assert_array_equal(restore(edge_detector=scribble).image, restore(edge_detector=Level).image)


def test_discovery_skips_a_broken_plugin(tmp_path, monkeypatch):
    offering = "import eahr_ops\n@eahr_ops.hookimpl\ndef eahr_presets():\n    return {'found': dict}\n"
    for name, source in (
        ("a_broken", "import no_such_module"),
        ("b_sound", offering),
        ("c_clashing", offering),
    ):
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[eahr_ops]\n{name} = {name}\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry = Registry()
    with pytest.warns(UserWarning, match="a_broken.*no_such_module"):
        registry.discover()
    with pytest.raises(ValueError, match=r"b_sound.*c_clashing|c_clashing.*b_sound"):
        registry.find("preset", "found")


@pytest.mark.parametrize("factor", [255, 1 / 255])
def test_an_answer_in_other_units_is_named(factor):
    def rescaled(given, *_):
        return factor * getattr(given, "image", given)

    for kind in ("preprocessor", "preset"):
        with pytest.raises(ValueError, match=rf"{kind} 'rescaled'.*units"):
            restore(**{kind: rescaled})


@pytest.mark.parametrize(
    "field", [{"status": np.ones(3)}, {"history": [1.0]}, {"parameters": {"mode": "fast"}}]
)
def test_a_wrong_field_of_a_restoration_is_named(field):
    with pytest.raises(ValueError, match=rf"preset '<lambda>'.* {next(iter(field))} is not"):
        restore(preset=lambda seen: eo.Restoration(seen.image, **field))


def test_a_presets_parameter_replaces_no_measurement():
    result = restore(sigma=0.01, preset=lambda seen: eo.Restoration(seen.image, parameters={"sigma": 3}))
    assert (result.sigma, result.settings["preset_sigma"]) == (0.01, 3)


def test_slips_in_offering_a_stage_are_explained(offer, eahr):
    offer("eahr_edge_detectors", {"direct": lambda image: image, "compiled": dict})
    with pytest.raises(ValueError, match="offer a factory"):
        restore(edge_detector="direct")
    assert "continuous" in eahr("plugins").stdout
    with pytest.raises(ValueError, match="instance"):
        eo.register(type("Rules", (), {"eahr_weight_rules": eo.hookimpl(lambda self: {})}))
