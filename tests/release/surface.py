"""Every public name, signature, command and flag, as plain data."""

import inspect
from functools import cached_property

from typer.main import get_command

import gpualign
from gpualign.cli import app

_PROTOCOLS = {"__len__", "__getitem__", "__iter__", "__contains__", "__eq__", "__hash__", "__str__"}
_INHERITED_FROM = (object, tuple, BaseException)


def _signature(function):
    described = {"positional": [], "keywords": {}, "takes_more": []}
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind == parameter.KEYWORD_ONLY:
            described["keywords"][parameter.name] = default
        elif parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            described["positional"].append([parameter.name, default])
        else:
            described["takes_more"].append(parameter.kind.name)
    return described


def _is_private(base):
    return base.__module__.startswith("gpualign") and base.__name__ not in gpualign.__all__


def _class(public):
    bases = {base.__name__: True for base in public.__mro__[1:] if not _is_private(base)}
    described = {"bases": bases, "members": {}}
    if issubclass(public, BaseException):
        return described
    described["signature"] = _signature(public)
    for owner in reversed(public.__mro__):
        if owner in _INHERITED_FROM or not owner.__module__.startswith("gpualign"):
            continue
        for name, member in vars(owner).items():
            if name in _PROTOCOLS and member is not None:
                described["members"][name] = {}
            elif name.startswith("_"):
                continue
            elif callable(getattr(public, name)) and not isinstance(member, cached_property):
                described["members"][name] = {"signature": _signature(getattr(public, name))}
            else:
                described["members"][name] = {}
    return described


def python_names():
    names = {}
    for module in (gpualign, gpualign.matrices, gpualign.plots):
        for name in module.__all__:
            public, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(public):
                names[path] = {}
            elif inspect.isclass(public):
                names[path] = _class(public)
            else:
                names[path] = {"signature": _signature(public)}
    return names


def _command(command):
    described = {"positional": [], "keywords": {}, "takes_more": []}
    flags = {}
    for parameter in command.params:
        default = "required" if parameter.required else repr(parameter.default)
        if parameter.param_type_name == "argument":
            described["positional"].append([f"takes {parameter.nargs}", default])
            continue
        for spelling in [*parameter.opts, *parameter.secondary_opts]:
            described["keywords"][spelling] = default
            flags[spelling] = {
                "values": 0 if parameter.is_flag else parameter.nargs,
                "repeats": parameter.multiple,
            }
    return {"signature": described, "flags": flags}


def commands():
    found, waiting = {}, [("gpualign", get_command(app))]
    for path, command in waiting:
        found[path] = _command(command)
        waiting += [
            (f"{path} {name}", one) for name, one in getattr(command, "commands", {}).items()
        ]
    return found
