"""Numbers with a unit, as astropy, Pint and unyt have them. None of those is imported."""

from typing import Any


def unit_of(values: Any) -> Any:
    is_quantity = callable(getattr(values, "to", None))
    return next(
        (getattr(values, name) for name in ("unit", "units") if is_quantity and hasattr(values, name)), None
    )


def bare(values: Any) -> Any:
    if unit_of(values) is None:
        return values
    return values.magnitude if hasattr(values, "magnitude") else values.value


def in_unit(values: Any, unit: Any, name: str) -> Any:
    """An argument as plain numbers in that unit. One without a unit is taken to have it."""
    if isinstance(values, list | tuple) and any(unit_of(one) is not None for one in values):
        return [in_unit(one, unit, name) for one in values]
    if unit is None or unit_of(values) is None:
        return bare(values)
    try:
        return bare(values.to(unit))
    except Exception as error:  # each library has its own
        raise ValueError(
            f"{name} is in {unit_of(values)}, which does not convert to the image's {unit}"
        ) from error


def like(values: Any, quantity: Any) -> Any:
    return values if (unit := unit_of(quantity)) is None else type(quantity)(values, unit)
