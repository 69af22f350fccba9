"""What was published stays. A line may change only to gain an optional argument."""

import inspect

import largeopt as lo
from largeopt.cli import main
from tests.support import DATA


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def lines():
    for module in (lo, lo.methods):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if value in (lo.methods, lo.LargeoptError):
                yield path
            elif value is lo.Status:
                yield from (f"{path}.{status.name}" for status in value)
            elif value is lo.Result:
                yield from (f"{path}.{key}" for key in value.__annotations__ if key[0] != "_")
            elif value is not lo.Backend:
                yield f"{path}{signature(value.__init__ if inspect.isclass(value) else value)}"
            if inspect.isclass(value) and not issubclass(value, (Exception, lo.Status)):
                for key, member in inspect.getmembers(value):
                    if key[0] != "_" and inspect.isfunction(member):
                        yield f"{path}.{key}{signature(member)}"
                    elif key[0] != "_" and isinstance(member, property):
                        yield f"{path}.{key}"
    for name, command in main.commands.items():
        yield from (f"largeopt {name} {flag}" for p in command.params for flag in p.opts)


def test_the_public_names_and_signatures():
    assert set(lines()) == set((DATA / "interface.txt").read_text().splitlines())
