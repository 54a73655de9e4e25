"""An array in, an array out. `run.make_plan` and `tile.task.Task.run` show the whole way."""
