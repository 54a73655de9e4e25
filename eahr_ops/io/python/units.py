"""Numbers with a unit, as astropy and Pint have them. Neither is imported."""

from typing import Any

import numpy as np


def unit_of(values: Any) -> Any:
    """Of a quantity; None for anything else."""
    if not any(kind.__name__ == "Quantity" for kind in type(values).__mro__):
        return None
    return values.units if hasattr(values, "magnitude") else values.unit


def bare(values: Any) -> Any:
    if unit_of(values) is None:
        return values
    return values.magnitude if hasattr(values, "magnitude") else values.value


def in_unit(values: Any, unit: Any, power: int, name: str) -> Any:
    """An argument as plain numbers, in that power of the image's unit."""
    if isinstance(values, list | tuple) and any(unit_of(value) is not None for value in values):
        return [in_unit(value, unit, power, name) for value in values]
    if unit is None and unit_of(values) is not None and np.ndim(bare(values)) < 2:
        raise ValueError(f"{name} is in {unit_of(values)}, but the image has no unit; give a plain number")
    if unit is None or unit_of(values) is None:
        return bare(values)
    try:
        if name in ("sigma", "variance") or (name == "data_range" and not np.ndim(bare(values))):
            # A difference, which on a temperature scale has no offset.
            zero = type(values)(0, unit)
            values, unit = values - like(0, values), unit_of(zero - zero)
        return bare(values.to(unit**power))
    except Exception as error:  # each library has its own
        raise ValueError(
            f"{name} is in {unit_of(values)}, which does not convert to the image's {unit}"
        ) from error


def like(values: Any, quantity: Any) -> Any:
    return values if (unit := unit_of(quantity)) is None else type(quantity)(values, unit)
