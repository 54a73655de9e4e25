"""Other libraries' arrays give NumPy's answers, and carry gradients. Tests for a GPU skip without one."""

from pathlib import Path

import nbformat
import numpy as np
import pylops
import pytest
import scenes
from nbclient import NotebookClient
from scenes import PSF

import eahr_ops as eo

pytestmark = pytest.mark.tensors
SHAPE, RANDOM = (21, 26), np.random.default_rng(0)
DATA = scenes.blurred(scenes.gray(*SHAPE), mode="wrap")
SEEN, WEIGHTS = RANDOM.random(SHAPE) < 0.8, RANDOM.uniform(0.5, 2, SHAPE)
NORMAL = RANDOM.normal(size=(2, *SHAPE))
NORMAL /= 1.2 * np.linalg.norm(NORMAL, axis=0)
FIELD = eo.psf.field([[PSF, PSF[::-1]], [PSF[:, ::-1], PSF]])
OPERATORS = {
    "blur": lambda: eo.Blur(PSF, SHAPE),
    "unknown border": lambda: eo.Blur(PSF, SHAPE, "unknown"),
    "field": lambda: eo.Blur(FIELD, SHAPE, "unknown"),
    "gradient": lambda: eo.Gradient(SHAPE),
    "gradient without wrapping": lambda: eo.Gradient(SHAPE, boundary="unknown"),
    "hessian": lambda: eo.Hessian(SHAPE),
    "laplacian": lambda: eo.Laplacian(SHAPE),
    "framelet": lambda: eo.Framelet(SHAPE),
    "one of two unknowns": lambda: eo.unknowns(SHAPE, (2, *SHAPE))[1],
}
# Each takes the function that converts its arrays.
PRIORS = {
    "weighted": lambda to: eo.WeightedNorm(to(WEIGHTS), 0.3),
    "anisotropic": lambda to: eo.AnisotropicNorm(0.7),
    "plain": lambda to: eo.WeightedNorm(),
    "directed": lambda to: eo.DirectedNorm(to(WEIGHTS), 0.3, to(NORMAL), 0.2),
    "directed squares": lambda to: eo.DirectedNorm(0, 0, to(NORMAL), to(WEIGHTS), tikhonov_across=0.1),
    "truncated": lambda to: eo.TruncatedQuadratic(3.0, 0.1),
}
FITS = {
    "masked": lambda to: eo.MaskedL2(to(DATA), to(SEEN), 300),
    "huber": lambda to: eo.MaskedHuber(to(DATA), to(SEEN), 300, threshold=0.01, saturated=to(DATA > 0.6)),
    "poisson": lambda to: eo.PoissonLikelihood(to(DATA.clip(0)), to(SEEN), 100),
}


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["torch", "jax", "array_api_strict", "cuda"])
def convert(request):
    library = pytest.importorskip("torch" if request.param == "cuda" else request.param)
    if request.param == "cuda":
        if not library.cuda.is_available():
            pytest.skip("it needs a GPU")
        return lambda values: library.asarray(values, device="cuda")
    if request.param == "jax":
        library.config.update("jax_enable_x64", True)
        return library.numpy.asarray
    return library.asarray


def steps(problem, count=10, **options):
    return eo.spadmm(problem, max_steps=count, stop=lambda step: False, **options).estimate


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_and_its_adjoint(convert, name):
    operator = OPERATORS[name]()
    for way, method, shape in (
        (operator, operator.apply, operator.dims),
        (operator.H, operator.apply_adjoint, operator.dimsd),
    ):
        values = RANDOM.normal(size=shape)
        answer = method(given := convert(values))
        assert type(answer) is type(given) and answer.dtype == given.dtype
        np.testing.assert_allclose(eo.arrays.to_host(answer), way @ values, atol=1e-6)


@pytest.mark.parametrize(("fit", "prior"), list(zip([*FITS] * 2, PRIORS, strict=True)))
def test_a_solve_takes_the_same_steps(convert, fit, prior):
    def solved(to):
        data = eo.Term(FITS[fit](to), eo.Blur(PSF, SHAPE), 30.0)
        terms = (
            data,
            eo.Term(PRIORS[prior](to), eo.Gradient(SHAPE), 10.0),
            eo.Term(eo.Bounds(0, 1), None, 5.0),
        )
        return steps(eo.Problem(*terms), initial=to(DATA))

    answer = solved(convert)
    assert type(answer) is type(convert(DATA))
    np.testing.assert_allclose(eo.arrays.to_host(answer), solved(np.asarray), atol=2e-5)


def error_of(psf, data, fidelity, weights):
    fit = eo.LeastSquares(eo.Blur(psf, SHAPE), data, fidelity)
    estimate = steps(eo.Problem(fit, eo.Term(eo.WeightedNorm(weights, 0.5), eo.Gradient(SHAPE), 10.0)), 6)
    return ((estimate - eo.arrays.like(scenes.gray(*SHAPE), estimate)) ** 2).sum()


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_gradients_are_the_finite_differences_of_numpys_solve(library):
    module, values = pytest.importorskip(library), [PSF, DATA, np.array(300.0), WEIGHTS]
    if library == "torch":
        tensors = [module.tensor(array, requires_grad=True) for array in values]
        gradients = module.autograd.grad(error_of(*tensors), tensors)
    else:
        module.config.update("jax_enable_x64", True)
        gradients = module.grad(error_of, (0, 1, 2, 3))(*map(module.numpy.asarray, values))
    for at, gradient in enumerate(gradients):
        move = 1e-6 * RANDOM.normal(size=values[at].shape) * values[at].max()
        up, down = (error_of(*values[:at], values[at] + way, *values[at + 1 :]) for way in (move, -move))
        assert np.sum(np.asarray(gradient) * move) == pytest.approx((up - down) / 2, rel=1e-3)


def test_a_stock_part_that_cannot_take_a_tensor_is_named(torch):
    smoothing = pylops.Smoothing2D((3, 3), SHAPE)
    with pytest.raises(TypeError, match=r"Smoothing2D|Convolve"):
        steps(eo.Problem(eo.LeastSquares(smoothing, torch.asarray(DATA)), eo.Term(eo.Bounds(0), None, 1.0)))


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@pytest.mark.parametrize("preset", ["eahr", "learned", "tv", "counts", "richardson-lucy"])
def test_a_preset_on_a_device(torch, preset, device):
    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("it needs a GPU")
    frame = scenes.blurred(scenes.gray())
    with eo.collected_warnings():
        there, here = (eo.deblur(frame, PSF, preset=preset, device=name).image for name in (device, None))
    assert isinstance(there, np.ndarray) and scenes.psnr(here, there) > 45


def test_a_batch_of_colour_tensors_comes_back_as_one(torch):
    frame = scenes.blurred(scenes.colour()).astype("f4")
    restored = eo.deblur(torch.asarray(frame).permute(2, 0, 1)[None], PSF).image
    assert restored.shape == (1, 3, *frame.shape[:2]) and restored.dtype == torch.float32
    assert scenes.psnr(eo.deblur(frame, PSF).image, restored[0].permute(1, 2, 0).numpy()) > 45


def test_a_missing_device_is_named(torch):
    with pytest.raises(ValueError, match="cuda:99"):
        eo.deblur(DATA, PSF, device="cuda:99")


def test_the_notebook_on_gradients_runs(torch, tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "notebooks" / "gradients.ipynb", 4)
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    assert str(notebook.cells[3].outputs + notebook.cells[5].outputs).count("PSNR rose") == 2
