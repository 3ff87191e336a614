"""The `farsa` command. Its flags and its files are LIBLINEAR's."""

import argparse
import math
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__
from .._api.install import get_include, link_flags
from .predict import predict
from .train import train

SOLVERS = "only the l1 solvers are here: 5 (squared hinge) and 6 (logistic)"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def checked(kind: Callable[[str], Any], holds: Callable[[Any], bool], rule: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if math.isfinite(value := kind(text)) and holds(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} will not do: {rule}")

    return convert


def at_least(least: int) -> Callable[[str], Any]:
    return checked(int, lambda n: n >= least, f"it must be at least {least}")


def make_parser() -> Parser:
    positive = checked(float, lambda value: value > 0, "it must be a positive number")
    number = checked(float, lambda _: True, "it must be a number")
    parser = Parser(prog="farsa", description="Sparse linear classifiers for LIBSVM files.")
    parser.add_argument("--version", action="version", version=f"farsa {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{train,predict,config}")

    command = commands.add_parser("train", help="fit a model", description="Minimize |w|_1 + C * sum(loss).")
    command.set_defaults(run=train)
    add, strength = command.add_argument, command.add_mutually_exclusive_group().add_argument
    solver = checked(int, lambda s: s in (5, 6), SOLVERS)
    add("-s", dest="solver", type=solver, default=6, help="5: squared hinge; 6: logistic (default)")
    strength("-c", dest="cost", type=positive, help="C (default 1); with -C, the first to try")
    strength("--lam", type=positive, help="the weight of |w|_1 beside the mean loss: 1 / (C * rows)")
    accuracy = "at least LIBLINEAR's accuracy for this (default 0.01)"
    add("-e", dest="epsilon", type=positive, default=0.01, help=accuracy)
    add("-B", dest="bias", type=number, default=-1.0, help="if at least 0, a last feature of this value")
    add("-R", dest="free_bias", action="store_true", help="do not penalize the bias; needs -B 1")
    weight = "or -wI W: use W * C for the class with label I"
    add("--weight", nargs=2, action="append", default=[], metavar=("I", "W"), help=weight)
    add("-v", dest="folds", type=at_least(2), help="print the accuracy by cross-validation; write no model")
    add("-C", dest="search", action="store_true", help="print the best C by cross-validation; write no model")
    add("-m", dest="threads", type=at_least(1), help="threads (default: all cores)")
    for flag in ("-p", "-n"):
        add(flag, type=number, help="has no effect, as with LIBLINEAR's l1 solvers")
    add("-q", dest="quiet", action="store_true", help="print only results and warnings")
    add("data", help="a LIBSVM file, which may be compressed; - for standard input")
    add("model", nargs="?", help="default: the data's name with .model, in this folder")

    command = commands.add_parser("predict", help="apply a model")
    command.set_defaults(run=predict)
    command.add_argument(
        "-b", dest="probabilities", type=int, choices=(0, 1), default=0, help="1: also write probabilities"
    )
    command.add_argument("-q", dest="quiet", action="store_true", help="do not print the accuracy")
    for name in ("data", "model", "output"):
        command.add_argument(name)

    command = commands.add_parser("config", help="print the flags that build a C program against farsa.h")
    command.set_defaults(run=config)
    command.add_argument("--cflags", action="store_true", help="for the compiler")
    command.add_argument("--libs", action="store_true", help="for the linker")
    return parser


def config(arguments: argparse.Namespace) -> None:
    if not (arguments.cflags or arguments.libs):
        raise ValueError("config needs --cflags, --libs or both")
    print(*[f"-I{get_include()}"] * arguments.cflags, *(link_flags() if arguments.libs else []))


def for_argparse(given: list[str]) -> list[str]:
    """argparse cannot take a flag that holds its own argument, and takes a number such as -1e0 for a flag."""
    words: list[str] = []
    for word in given:
        if weight := re.fullmatch(r"-w([-+]?\d+)", word):
            words += ["--weight", weight[1]]
        elif re.match(r"-\.?\d", word) and words[-1:] in (["-B"], ["-p"], ["-n"], ["-c"], ["-e"]):
            words[-1] += word
        else:
            words.append(word)
    return words


def main(argv: list[str] | None = None) -> int:
    arguments = make_parser().parse_args(for_argparse(sys.argv[1:] if argv is None else argv))
    try:
        arguments.run(arguments)
    except OSError as error:
        return fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ValueError as error:
        return fail(str(error))
    except MemoryError:
        return fail("out of memory")
    except KeyboardInterrupt:
        return fail("interrupted", 130)
    return 0


def fail(message: str, code: int = 1) -> int:
    print(f"farsa: {message}", file=sys.stderr)
    return code
