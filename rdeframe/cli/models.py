"""List the models that problem files and --model can name, with their parameters."""

import argparse

import attrs

from rdeframe.cli import listing
from rdeframe.io.named_models import optional_parameters
from rdeframe.solvers.model_info import ModelInfo
from rdeframe.solvers.named_models import list_models, model_info

NAME = "models"

add_arguments = listing.add_arguments


def run(arguments: argparse.Namespace) -> int:
    return listing.show(NAME, lambda: [_entry(model_info(name)) for name in list_models()], as_json=arguments.json)


def _entry(info: ModelInfo) -> listing.Entry:
    optional = optional_parameters(info)
    fields = attrs.asdict(info, recurse=False, filter=attrs.filters.exclude("build")) | {"optional": optional}
    return listing.Entry(fields, {"needs": ", ".join(info.required), "optional": listing.defaults(optional)})
