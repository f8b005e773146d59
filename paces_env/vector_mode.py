"""Let `gym.make_vec` choose `SyncVectorEnv` when a call has arguments that no batched env can take."""

import copy
from typing import Any

from gymnasium.envs.registration import EnvSpec


class SyncIfWrapped(dict[str, Any]):
    """The `kwargs` of a spec whose vector entry point gives way to `wrappers=` and `vector_kwargs=`.

    Gymnasium refuses both for an id with a vector entry point, and never shows them to that entry point. But `make_vec`
    copies the spec, and offers both to the copy's `kwargs.pop` as defaults before it chooses a mode. So this class
    takes the entry point from that copy. If Gymnasium stops doing so, its own error asks for another mode.
    """

    _spec: EnvSpec | None = None  # the copy of a spec that holds these kwargs

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        if self._spec and key in ("wrappers", "vector_kwargs") and (value or self._spec.additional_wrappers):
            self._spec.vector_entry_point = None
        return value

    def __deepcopy__(self, memo: dict[int, Any]) -> "SyncIfWrapped":
        # A spec that is being copied is in `memo` already, and has no fields yet.
        unfilled = [each for each in memo.values() if isinstance(each, EnvSpec) and not vars(each)]
        copied = SyncIfWrapped({key: copy.deepcopy(value, memo) for key, value in self.items()})
        copied._spec = unfilled[-1] if unfilled else None
        return copied

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A saved env must not depend on this class.
