"""`eahr plugins`"""

import json
from collections import Counter
from typing import Annotated

from eahr_ops.cli import console
from eahr_ops.cli.help import OUTPUT
from eahr_ops.cli.options import switch

EXAMPLES = (
    "eahr plugins",
    "eahr plugins --json",
    "eahr plugins | grep -A 1 bm3d",
)


def plugins(as_json: Annotated[bool, switch(OUTPUT, "--json", "Print JSON.")] = False) -> None:
    """List every preset, stage and format, with its package, options and summary."""
    from eahr_ops.hooks.registry import registry
    from eahr_ops.hooks.specs import KINDS
    from eahr_ops.io import catalogue

    entries = [entry for kind in KINDS for entry in registry().entries(kind)]
    formats = {kind.name: kind for kind in catalogue.formats()}
    fields = ("kind", "name", "package", "options", "summary")
    if as_json:
        print(
            json.dumps([{name: getattr(entry, name) for name in fields} for entry in entries], default=repr)
        )
    for kind in () if as_json else KINDS:
        console.say(f"{kind.replace('_', ' ').capitalize().replace('Psf', 'PSF')}s")
        for entry in registry().entries(kind):
            options = ", ".join(f"{name}={value}" for name, value in entry.options.items())
            console.say(f"  {entry.name:<18}({entry.package}) {entry.summary}")
            if options:
                console.say(f"  {'':<18}options: {options}")
            if kind == "format" and (file_format := formats.get(entry.name)):
                remark = "" if file_format.is_writable else " (read only)"
                console.say(f"  {'':<18}{' '.join(file_format.suffixes)}{remark}")
        console.say("")
    for (kind, name), count in Counter((entry.kind, entry.name) for entry in entries).items():
        if count > 1:
            registry().find(kind, name)  # raises the error that names both packages
