"""Keeping one campaign out of the folder of another."""

import json
from collections.abc import Collection
from typing import Any

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.inputs import InputSettings
from reproc.errors import InputError

_IDENTIFYING = {"archive", "dataset", "quantity", "source", "product", "prodpar"}


def sources_of(campaign: Campaign) -> list[dict[str, Any]]:
    """What each input reads, wherever it is cached."""
    found = []
    for entry in campaign.entries:
        if isinstance(own := entry.settings, InputSettings):
            keys = _IDENTIFYING | (set() if own.archive else {"cache"})
            found.append(own.model_dump(include=keys, exclude_defaults=True))
    return found


def refuse_another(campaign: Campaign, out: str, record: dict[str, Any]) -> None:
    """`record` is the folder's last run. A campaign may change its name, or its inputs."""
    if not record or record.get("name") == campaign.name:
        return
    if "sources" in record:
        before, now = record["sources"], sources_of(campaign)
    else:  # format 1 has them only as they were typed
        before, now = (_typed(own) for own in (record.get("campaign", {}), campaign.document.data))
    name = json.dumps(record.get("name"), ensure_ascii=False)
    if not (_texts(before) <= _texts(now) or _texts(now) <= _texts(before)):
        raise InputError(
            f"{out} holds the results of the campaign '{record.get('name')}', and "
            f"'{campaign.name}' has other inputs. Choose another --out. If it is the same "
            f"campaign, run it once with --set name={name}."
        )


def _typed(document: dict[str, Any]) -> list[Any]:
    inputs: Any = next((own for key, own in document.items() if key.casefold() == "inputs"), {})
    return list(inputs.values())


def _texts(sources: Collection[Any]) -> set[str]:
    return {json.dumps(own, sort_keys=True, default=str) for own in sources}
