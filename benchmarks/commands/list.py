"""`gridid list`."""

from argparse import ArgumentParser, Namespace

from rich import box
from rich.console import Console
from rich.markup import escape
from rich.table import Column, Table

from ...feeders import FEEDERS, InputError, load_feeder
from ..sweep.components import build_method
from ..sweep.registry import all_methods, options


def add_arguments(parser: ArgumentParser) -> None:
    """The command takes no arguments."""


def main(arguments: Namespace, console: Console) -> int:
    feeders = _table("feeder=", "buses", "nodes", "kind")
    for name in FEEDERS:
        feeder = load_feeder(name)
        feeders.add_row(name, str(len(feeder.buses)), str(len(feeder.nodes)), feeder.summary)
    feeders.add_row("random", "any", "", "balanced, generated: feeder.buses=, .ways=, .loops=")
    feeders.add_row("random_ways", "60", "", "the same, with four lines out of the source")
    feeders.add_row("random_loops", "40", "", "the same, with two such lines and two loops")
    feeders.add_row("random_unbalanced", "any", "", "three-phase, generated: feeder.buses=")
    feeders.add_row("random_lv", "any", "", "low voltage, generated: feeder.homes=, .ways=")
    feeders.add_row("random_transformers", "any", "", "several of those: feeder.transformers=")
    feeders.add_row(
        "random_split_phase", "any", "", "the same, of 120/240 V with 2 to 8 homes each"
    )
    feeders.add_row("file", "any", "", "your own, as a balanced equivalent: feeder.path=")

    methods = _table("method=", "track", "also given", "also takes")
    for name, config in all_methods().items():
        try:
            needs = build_method({"_target_": config["_target_"]}).built.needs
        except InputError as error:
            methods.add_row(escape(name), "", escape(str(error)))
            continue
        given = ["R/X ratios"] * needs.task.has_true_topology + needs.extras
        if needs.balanced and needs.source_power:
            given = [*given, "source power (balanced feeders)"]
        takes = {"three-phase": needs.three_phase, "gaps": needs.gaps, "balanced": needs.balanced}
        abilities = [ability for ability, has_it in takes.items() if has_it]
        methods.add_row(escape(name), needs.track, ", ".join(given), ", ".join(abilities))

    methods.add_row("command", "any", "a program of your own: method.command=")

    experiments = _table("experiment=", "")
    for name, text in options("experiment").items():
        experiments.add_row(name, text.splitlines()[1].removeprefix("# "))
    console.print(feeders, methods, experiments)
    for group in ("loads", "noise"):
        console.print(f"[bold]{group}=[/] {', '.join(options(group))}")
    return 0


def _table(*headings: str) -> Table:
    """Names and tracks are never cut short, as users have to type them."""
    columns = (Column(text, no_wrap=text.endswith(("=", "track"))) for text in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)
