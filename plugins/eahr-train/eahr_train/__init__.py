"""Train an edge detector through the solver of eahr-ops."""

import lazy_loader

# PyTorch loads on first use, so that `eahr-train --help` is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"detectors": ["Detector", "Network"], "training": ["Trained", "train"]}
)
