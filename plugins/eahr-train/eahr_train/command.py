"""`eahr-train`"""

from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(add_completion=False)


@app.command()
def command(
    pictures: Annotated[list[Path], typer.Argument(metavar="PICTURE...", help="Sharp pictures like yours.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="WEIGHTS.npz", help="The file to write.")],
    steps: Annotated[int, typer.Option(min=1, help="Each takes eight crops.")] = 1000,
    psf: Annotated[
        str | None, typer.Option(help="Your blur, such as disk:3 or a file, if you know it.")
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(min=0, help="Your noise, in the first picture's units.")
    ] = None,
    weights: Annotated[Path | None, typer.Option(help="Go on from these weights, and not from ours.")] = None,
    general: Annotated[
        bool, typer.Option("--general", help="Start anew, and train for pictures of any kind.")
    ] = False,
    device: Annotated[str, typer.Option(help="A PyTorch device, such as cuda.")] = "cpu",
    seed: Annotated[int, typer.Option(min=0, help="Of the crops, blurs and noise.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Train the edge detector of the preset `learned` on your own pictures. Ctrl-C keeps the best so far."""
    import torch

    import eahr_ops as eo
    from eahr_train import Network, train

    torch.set_flush_denormal(True)  # they slow the steps down
    try:
        _check_output(output, force)
        scenes, whites = zip(*map(_read, pictures), strict=True)
        kernel = None if psf is None else _kernel(psf, eo)
        network = Network(weights, seed) if weights or general else Network()
        level = None if sigma is None else sigma / whites[0]
        options: Any = {"psf": kernel, "sigma": level, "general": general, "device": device, "seed": seed}
        trained = train(network, scenes, steps, progress=True, **options)
        network.save(output)
    except (ValueError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    typer.echo(
        f"{output}: {trained.gain:+.2f} dB on the crops that were held back, after {trained.steps} steps"
    )
    typer.echo(f"Use it with: --preset learned --edge-detector learned:weights={output}")


def _check_output(output: Path, force: bool) -> None:
    """Before the training, which would be lost."""
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"cannot write {output}; name a file in a folder that exists")
    if output.exists() and not force:
        raise ValueError(f"{output} exists; use --force to replace it")
    if "," in str(output):
        raise ValueError(f"an option cannot name {output}, as it has a comma; choose another name")


def _read(path: Path) -> tuple[Any, float]:
    """From 0 to 1, and the value that became 1."""
    import numpy as np

    import eahr_ops as eo

    values = np.asarray(eo.read(path).colours())
    if values.shape[2:] not in ((), (3,)) or values.ndim < 2 or not np.isfinite(values).all():
        raise ValueError(
            f"{path} must be one gray or colour picture without NaN; it has shape {values.shape}"
        )
    low = min(float(values.min()), 0)
    white = 255.0 if values.dtype == np.uint8 else float(values.max()) - low or 1.0
    return np.float32((values - low) / white), white


def _kernel(psf: str, eo: Any) -> Any:
    """As `eo.deblur` reads it."""
    import numpy as np

    if psf in ("auto", "soft", "stars", "beads"):
        raise ValueError(f"--psf takes a shape or a file; save what {psf} finds with eahr deblur --save-psf")
    with eo.collected_warnings():
        return np.asarray(eo.deblur(np.zeros((256, 256)), psf, sigma=1).psf)


def main() -> None:
    app()
