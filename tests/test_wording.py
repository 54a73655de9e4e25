"""Messages name an option as their reader would type it."""

import pytest

from eahr_ops._wording import in_command, option


@pytest.mark.parametrize(
    ("arguments", "in_python", "as_flag"),
    [
        (("psf_size",), "psf_size", "--psf-size"),
        (("linear", False), "linear=False", "--no-linear"),
        (("overwrite", True), "overwrite=True", "--overwrite"),
        (("psf", "soft"), "psf='soft'", "--psf soft"),
    ],
)
def test_an_option_is_an_argument_or_a_flag(arguments, in_python, as_flag):
    token = in_command.set(True)
    try:
        assert option(*arguments) == as_flag
    finally:
        in_command.reset(token)
    assert option(*arguments) == in_python
