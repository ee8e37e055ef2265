"""Unions of many masks, kept up as each one changes, so that no change costs a look at all."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Generic, TypeVar

from guardband_protocol.masks import channels_of

K = TypeVar("K", bound=Hashable)


class MaskUnion(Generic[K]):
    """It counts the masks on every channel at once: `_planes[i]` holds bit i of each count."""

    def __init__(self) -> None:
        self.masks: dict[K, int] = {}
        self.union = 0
        self._shared = 0
        self._planes = [0]

    def set(self, key: K, mask: int) -> None:
        """A mask of 0 takes the key out."""
        before = self.masks.get(key, 0)
        if mask == before:
            return
        if mask:
            self.masks[key] = mask
        else:
            del self.masks[key]
        carry, borrow, planes, self._shared = mask & ~before, before & ~mask, self._planes, 0
        for bit, plane in enumerate(planes):
            planes[bit] = plane ^ carry ^ borrow
            carry, borrow = carry & plane, borrow & ~plane
        planes += [carry] if carry else []
        for plane in planes[1:]:
            self._shared |= plane
        self.union = planes[0] | self._shared

    def without(self, key: K | None) -> int:
        own = 0 if key is None else self.masks.get(key, 0)
        return self.union & ~own | self._shared


class ChannelIndex(MaskUnion[K]):
    """It also knows whose masks lie on each channel."""

    def __init__(self) -> None:
        super().__init__()
        self._keys: defaultdict[int, dict[K, None]] = defaultdict(dict)

    def set(self, key: K, mask: int) -> None:
        before = self.masks.get(key, 0)
        if mask != before:
            for channel in channels_of(before & ~mask):
                del self._keys[channel][key]
            for channel in channels_of(mask & ~before):
                self._keys[channel][key] = None
            super().set(key, mask)

    def on(self, mask: int) -> list[K]:
        """From the lowest channel up."""
        found: dict[K, None] = {}
        for channel in channels_of(mask & self.union):
            found |= self._keys[channel]
        return list(found)
