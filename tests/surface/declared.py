"""The public names that the code declares, a line for each."""

import inspect
import re
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from typer.main import get_command

from commonwatt import markets
from commonwatt.inputs import messages
from commonwatt.inputs.validator import INPUT_KINDS, SIGNALS
from commonwatt.markets.registry import MARKETS
from commonwatt.settlement.allocation import AllocationCase, AllocationResult
from commonwatt_adapters import api
from commonwatt_adapters.cli.app import app
from commonwatt_adapters.cli.help import is_argument
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.configuration.gateway_mapping import presets
from commonwatt_adapters.documents.field_docs import description_of
from commonwatt_adapters.views.overview import Health
from commonwatt_adapters.web.api_members import Trip
from commonwatt_adapters.web.app import application

STEPS = "case_for", "plan", "fallback", "announce", "dispatcher", "settle"
# What a market's steps make. Their other fields are private, so none of those may become required.
MADE = {
    "Account": ("lines", "costs"),
    "Announcement": ("price", "grid_kw", "power_kw"),
    "Dispatch": ("outcome", "grid_kw", "orders"),
    "Order": ("power_kw", "idle_kw"),
    "Outcome": ("status", "objective", "notes"),
    "SlotCase": ("mechanism", "slot_minutes"),
}
HEARD = {
    "meter[start]": messages.IntervalMessage,
    "meter[time]": messages.RegistersMessage,
    "forecast": messages.SeriesMessage,
    "signal": messages.SeriesMessage,
    "envelope": messages.EnvelopeMessage,
    "bid": messages.BidMessage,
    "session": messages.SessionMessage,
    "outage": messages.OutageMessage,
}


def declared():
    return {*commands(), *keys(Config, "configuration"), *heard(), *routes(), *cases(), *python()}


def commands():
    for name, command in get_command(app).commands.items():
        arguments = [each for each in command.params if is_argument(each)]
        yield " ".join(["command", name, *(each.metavar.split("|")[0] for each in arguments)])
        for each in command.params:
            flag = "" if each in arguments else f" {each.opts[0]}" + " (required)" * each.required
            choices = each.metavar.split("|") if re.fullmatch(r"\w+(\|\w+)+", each.metavar or "") else ()
            yield from (f"command {name}{flag} {choice}" for choice in choices)
            yield from [f"command {name}{flag}"] if flag else []


def heard():
    yield from (f"heard {kind}" for kind in INPUT_KINDS)
    yield from (f"heard signal {name}" for name in SIGNALS)
    yield from (f"preset {name}" for name in presets())
    for name, shape in HEARD.items():
        yield from keys(shape, f"heard {name}")


def routes():
    for path, methods in application(None).openapi()["paths"].items():
        for method, route in methods.items():
            yield (line := f"route {method.upper()} {path}")
            yield from (f"{line} ?{p['name']}" for p in route.get("parameters", ()) if p["in"] == "query")
    yield from keys(Trip, "route PUT trip")
    yield from keys(Health, "route GET /healthz", is_input=False)


def cases():
    files = {kind: (market.case_type, market.plan_type) for kind, market in MARKETS.items()}
    for kind, (case, result) in (files | {"allocation": (AllocationCase, AllocationResult)}).items():
        yield from keys(case, f"case {kind}")
        yield from keys(result, f"result {kind}", is_input=False)


def python():
    for module in (api, markets):
        for name in module.__all__:
            yield (line := f"python {module.__name__}.{name}")
            if inspect.isfunction(thing := getattr(module, name)):
                yield from _parameters(line, thing)
    for name, public in MADE.items():
        for key, field in getattr(markets, name).model_fields.items():
            if key in public or field.is_required():
                yield f"python commonwatt.markets.{name}.{key}" + " (required)" * field.is_required()
    for name in ("case_type", "plan_type", "has_margin", "lines"):
        yield from [f"python commonwatt.markets.Market.{name}"] * (name in markets.Market.__class_vars__)
    for step in STEPS:
        yield from _parameters(f"python commonwatt.markets.Market.{step}", getattr(markets.Market, step))
    yield from (
        f"python commonwatt.markets.Market.{n} (required)" for n in markets.Market.__abstractmethods__
    )


def keys(annotation, at, is_input=True):
    """Of a model and all within it. One of several kinds is named by its kind."""
    if get_origin(annotation) is Literal:
        yield from (f"{at} = {choice}" for choice in get_args(annotation))
    elif get_args(annotation):
        for argument in get_args(annotation):
            yield from keys(argument, at, is_input)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        kinds = get_args(kind.annotation) if (kind := annotation.model_fields.get("kind")) else ()
        at += f"[{kinds[0]}]" if kinds and isinstance(kinds[0], str) else ""
        for name, field in annotation.model_fields.items():
            if not (field.exclude or description_of(annotation, name).startswith("Private")):
                place = f"{at}.{field.alias or name}"
                yield place + " (required)" * (is_input and field.is_required())
                yield from keys(field.annotation, place, is_input)


def _parameters(line, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "*" if each.kind == each.KEYWORD_ONLY else place
        yield f"{line}({where}: {each.replace(annotation=each.empty)})"
