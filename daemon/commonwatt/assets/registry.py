"""The registry lists the kinds of asset. A further kind is one folder and one line here."""

from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Union, get_args

from pydantic import Field

from commonwatt.assets.equipment import AssetCase, Equipment
from commonwatt.assets.kind import AssetKind

FOLDERS = (
    "commonwatt.assets.solar",
    "commonwatt.assets.load",
    "commonwatt.assets.battery",
    "commonwatt.assets.ev",
)

_ALL: list[AssetKind] = [import_module(folder).KIND for folder in FOLDERS]

# By the `kind` of an asset in a configuration or a case.
KINDS = {
    name: kind
    for kind in _ALL
    for shape in kind.settings
    for name in get_args(shape.model_fields["kind"].annotation)
}
STORE_KINDS = tuple(name for name, kind in KINDS.items() if all(each.has_charge for each in kind.settings))

if TYPE_CHECKING:
    Asset = Equipment
    AnyAssetCase = AssetCase
else:
    _BY_KIND = Field(discriminator="kind")
    Asset = Annotated[Union[tuple(shape for kind in _ALL for shape in kind.settings)], _BY_KIND]  # noqa: UP007
    AnyAssetCase = Annotated[Union[tuple(kind.case for kind in _ALL)], _BY_KIND]  # noqa: UP007
