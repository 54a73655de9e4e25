from . import (
    arrays as arrays,
    denoise as denoise,
    engine as engine,
    filters as filters,
    metrics as metrics,
    psf as psf,
    testing as testing,
)
from ._api import deblur as deblur, estimate_noise as estimate_noise, estimate_psf as estimate_psf
from ._version import __version__ as __version__
from ._warnings import collected_warnings as collected_warnings, warn as warn
from .calibration.blind.score import PsfEstimate as PsfEstimate
from .calibration.calibrate import Calibration as Calibration
from .calibration.defects.find import Defects as Defects
from .calibration.noise.estimate import Samples as Samples
from .calibration.noise.record import Noise as Noise
from .engine import (
    LeastSquares as LeastSquares,
    Problem as Problem,
    Solution as Solution,
    Term as Term,
    spadmm as spadmm,
)
from .hooks.observation import Light as Light, Observation as Observation
from .hooks.options import require_positive as require_positive
from .hooks.preset import Decision as Decision, Preset as Preset, Restoration as Restoration
from .hooks.registry import register as register, registered as registered, unregister as unregister
from .hooks.specs import hookimpl as hookimpl
from .hooks.stages import DEFAULT_BALANCE as DEFAULT_BALANCE, Edges as Edges
from .hooks.tuning import eahr_fidelity as eahr_fidelity, tv_fidelity as tv_fidelity
from .io.formats.page import Page as Page
from .io.python.files import read as read, write as write
from .operators import (
    Blur as Blur,
    Framelet as Framelet,
    Gradient as Gradient,
    Hessian as Hessian,
    Identity as Identity,
    Laplacian as Laplacian,
    unknowns as unknowns,
)
from .pipeline.check import MergedFrame as MergedFrame
from .pipeline.checks import Check as Check
from .pipeline.reporting.result import Progress as Progress, Result as Result
from .proximal.bounds import Bounds as Bounds
from .proximal.denoiser import Denoiser as Denoiser
from .proximal.directed import DirectedNorm as DirectedNorm
from .proximal.fidelities import (
    MaskedHuber as MaskedHuber,
    MaskedL2 as MaskedL2,
    PoissonLikelihood as PoissonLikelihood,
)
from .proximal.norms import (
    AnisotropicNorm as AnisotropicNorm,
    CoupledNorm as CoupledNorm,
    TruncatedQuadratic as TruncatedQuadratic,
    WeightedNorm as WeightedNorm,
)
