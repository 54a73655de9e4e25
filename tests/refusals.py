"""Telling a deliberate refusal from an error that escaped."""

import dis
import traceback


def plainly(call):
    """Its answer; or None after an error that a `raise` of ours began, with no unforeseen one behind it."""
    try:
        return call()
    except (ValueError, TypeError) as error:
        first = error
        while first.__cause__ is not None and not isinstance(first.__cause__, OSError):
            first = first.__cause__
        trace = first.__traceback__
        while trace.tb_next is not None:
            trace = trace.tb_next
        code = trace.tb_frame.f_code
        is_raised = "RAISE" in dis.opname[code.co_code[trace.tb_lasti]]
        assert is_raised and "eahr_ops" in code.co_filename, "".join(
            traceback.format_exception(first, limit=-4)
        )
        return None
