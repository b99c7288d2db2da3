"""The arguments of every command that takes Hydra's overrides."""

from argparse import SUPPRESS, Action, ArgumentParser
from pathlib import Path

from ..sweep.reuse import Reuse

# Hydra's flags that have no meaning here, with what to type instead.
INSTEAD = {
    ("--config-name", "-cn"): "put your file in DIR/experiment, and type "
    "--config-dir DIR experiment=NAME",
    ("--config-path", "-cp"): "type --config-dir DIR",
    ("--info", "-i"): "type gridid list, or gridid run --cfg all",
    ("--hydra-help",): "type gridid run --help",
    ("--run", "-r"): "leave it out",
    ("--shell-completion", "-sc"): "leave it out",
}


class Refuse(Action):
    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        flag = self.option_strings[0]
        parser.exit(2, f"error: gridid does not take Hydra's {flag}; {self.const}\n")


def add_settings(
    parser: ArgumentParser, such_as: str = "feeder=ieee37; gridid run --help lists the main ones"
) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help=f"settings in Hydra's override syntax, such as {such_as}",
    )
    parser.add_argument(
        "--config-dir",
        "-cd",
        type=Path,
        help="a folder of your own YAML files that add to the config groups, such as "
        "experiment/NAME.yaml",
    )


def add_reuse(parser: ArgumentParser, what: str) -> None:
    flags = parser.add_mutually_exclusive_group()
    flags.add_argument(
        "--resume",
        action="store_const",
        dest="reuse",
        const=Reuse.ALL,
        help=f"reuse the stored {what}s of your own methods too, if their code and their declared "
        "files are unchanged; by default only those of built-in methods are reused",
    )
    flags.add_argument(
        "--force",
        action="store_const",
        dest="reuse",
        const=Reuse.NOTHING,
        help=f"compute every {what} again, instead of reusing the stored ones",
    )
    parser.set_defaults(reuse=Reuse.BUILT_IN)


def refuse_other_hydra_flags(parser: ArgumentParser) -> None:
    for flags, instead in INSTEAD.items():
        parser.add_argument(*flags, action=Refuse, nargs="?", const=instead, help=SUPPRESS)
