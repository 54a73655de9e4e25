"""An array in, an array out. `steps.make_plan` shows the whole way."""
