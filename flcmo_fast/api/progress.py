"""An optional progress bar."""

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def progress_bar(
    items: Iterable[Item], shown: bool, label: str, total: int | None = None
) -> Iterable[Item]:
    if not shown:
        return items
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install 'flcmo_fast[progress]'") from error
    return tqdm(items, desc=label, total=total)
