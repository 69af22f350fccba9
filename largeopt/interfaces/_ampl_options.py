"""The options of an AMPL solver, from its environment variable, its arguments and Ipopt's file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path

from largeopt.core.options import Options
from largeopt.formats import source
from largeopt.interfaces._options import BOOLEANS, KNOWN_OPTIONS, OPTION_TYPES, warn
from largeopt.runtime.errors import OptionError

# An option is `name=value`, `name value` or a name alone, and the value may be quoted.
WORD = re.compile(r""""[^"]*"|'[^']*'|=|[^\s=]+""")
OWN_OPTIONS = {
    "option_file_name": "A file with further options, a name and a value on each line.",
    "version": "Print the version. It takes no value.",
    "wantsol": "Without -AMPL, a sum of: 1 write the .sol file, 2 print the variables, "
    "4 print the duals, 8 print no summary.",
}
IPOPT_OPTIONS = {
    "hessian_approximation": "exact or limited-memory.",
    "limited_memory_max_history": "The pairs that limited-memory BFGS keeps.",
    "linear_solver": "The same as backend.",
    "max_cpu_time": "The same as time_limit.",
    "max_wall_time": "The same as time_limit.",
    "mu_init": "The first barrier parameter.",
    "mu_strategy": "adaptive or monotone.",
    "nlp_scaling_method": "user-scaling applies the suffix scaling_factor.",
    "obj_scaling_factor": "The factor of the objective. A negative one maximizes.",
    "print_level": "From 3 on, which is the default, the log is printed.",
    "warm_start_init_point": "Start warm from the values and duals in the .nl file.",
}
SWITCHES = (*(name for name, kind in OPTION_TYPES.items() if kind is bool), "warm_start_init_point")


def option_listing() -> str:
    """What `largeopt -=` prints."""
    of_solve = {o.name: o.metadata["help"] for o in fields(Options) if OPTION_TYPES[o.name]}
    options = sorted((of_solve | OWN_OPTIONS | IPOPT_OPTIONS).items())
    return "\n".join(f"{name:28}{description}" for name, description in options)


def given_options(words: Sequence[str]) -> dict[str, str]:
    """The options in `words` override those in `largeopt_options`, and both those in a file."""
    options = dict(_pairs(os.environ.get("largeopt_options", "")))  # noqa: SIM112
    options |= _pairs(" ".join(map(_requoted, words)))
    file = options.pop("option_file_name", "")
    if file and not Path(file).exists():  # Ipopt goes on too.
        warn(f"ignoring the option_file_name {file!r}, since there is no such file")
    elif file:
        lines = source.decoded(source.load(Path(file))).splitlines()
        return dict(pair for line in lines for pair in _pairs(line.partition("#")[0])) | options
    return options


def _requoted(word: str) -> str:
    """Put back the quotes that the shell took from a value with a space in it."""
    return re.sub(r"^([^\s=]+=)([^\"']* .*)", r'\1"\2"', word)


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Yield the name, in lower case, and the value of each option. A name alone says yes."""
    words = WORD.findall(text)
    while words:
        name = words.pop(0).lower()
        if name != "=" and words[:1] == ["="] and words[1:2] not in ([], ["="]):
            value = words.pop(1)
            words.pop(0)
        elif "=" in (name, *words[:1]):
            raise OptionError(f"an option must be written name=value, but one is not in {text!r}")
        elif words and _takes_as_value(name, words):
            value = words.pop(0)
        elif name not in SWITCHES and name in KNOWN_OPTIONS:
            raise OptionError(f"the option {name} needs a value, as in {name}=value")
        else:
            value = "yes"
        yield name, value.strip("\"'")


def _takes_as_value(name: str, following: list[str]) -> bool:
    """Whether the first of the `following` words is this option's value, and not the next name."""
    word = following[0].lower()
    if name == "version" or following[1:2] == ["="]:
        return False
    if name in SWITCHES:
        return word.strip("\"'") in BOOLEANS
    return name in KNOWN_OPTIONS or word not in (*KNOWN_OPTIONS, *OWN_OPTIONS)
