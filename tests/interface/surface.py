"""The public names and signatures of the installed package, as plain data.

`python -m tests.interface.surface` prints them. Each release keeps its own as `surface.json`.
"""

import importlib
import inspect
import json

MODULES = ("", ".compiled", ".estimators", ".network", ".plot")


def parameters(function):
    """[name, kind, repr of the default or None] for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("flcmo_fast")


def members(kind):
    """Our public methods with their parameters, and our properties with None."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    found = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name)
        if inspect.isroutine(member) and is_ours(member):
            found[name] = parameters(member)
        elif isinstance(member, property):
            found[name] = None
    return found


def public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    return [name for name in own if not name.startswith("_")]


def surface():
    """For each dotted name: its parameters if it can be called, its value if it is a code."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"flcmo_fast{suffix}")
        for name in public_names(module):
            thing, path = getattr(module, name), f"{suffix}.{name}"[1:]
            plain = inspect.isclass(thing) and issubclass(thing, str | Warning)
            found[path] = thing if isinstance(thing, int) else None
            if callable(thing) and not plain:
                found[path] = parameters(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{key}": value for key, value in members(thing).items()}
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
