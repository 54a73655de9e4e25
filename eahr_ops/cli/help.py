"""Help pages: flags in groups, by what a user wants, and then examples."""

from typing import Any

from typer.core import TyperCommand

MAIN = "Main options"
BLUR, NOISE, MODEL, INPUT, OUTPUT, LARGE = (
    "The blur",
    "The noise",
    "The model",
    "The input",
    "The output",
    "Large jobs",
)
_ORDER = ("Arguments", MAIN, BLUR, NOISE, MODEL, INPUT, OUTPUT, LARGE, "Other")


class GroupedCommand(TyperCommand):
    """Typer groups flags only through Rich, which is slow to import and reads brackets as markup."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [
            str(parameter.metavar) for parameter in self.params if parameter.param_type_name == "argument"
        ]
        return [*arguments, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in _ORDER}
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":
                groups["Arguments"].append((str(parameter.metavar), getattr(parameter, "help", "")))
            elif record := parameter.get_help_record(ctx):
                groups[getattr(parameter, "rich_help_panel", None) or "Other"].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")  # never wrapped, so that it can be copied
