"""A command that refuses an option given twice. Left to itself, the parser keeps the last without a word."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperOption


class EachOptionOnce(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                times = "twice" if count == 2 else f"{count} times"
                ctx.fail(
                    f"{option.opts[0]} is given {times}, but can be used only once. Keep the one you mean."
                )
        return super().parse_args(ctx, args)
