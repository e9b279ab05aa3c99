"""Spares an ablation the work that a switch cannot change: the stages that come before its first use."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from pkgutil import resolve_name
from types import FrameType, ModuleType
from typing import Any
from unittest import mock


class Replay:
    """`stages` are the dotted names of functions. Only the first call of each is kept; a later pass may differ."""

    def __init__(self, stages: Sequence[str]) -> None:
        self._stages = stages
        self._results: dict[str, Any] = {}
        self._seen: set[Any] = set()
        self._finished_before: dict[str, list[str]] = {}  # by each dotted name that was used

    @contextmanager
    def recording(self) -> Iterator[None]:
        with ExitStack() as patches:
            for stage in self._stages:
                patches.enter_context(mock.patch(stage, self._recorded(stage)))
            sys.setprofile(self._note_names)
            patches.callback(sys.setprofile, None)
            yield

    def has_used(self, target: str) -> bool:
        return target in self._finished_before

    @contextmanager
    def up_to(self, target: str) -> Iterator[None]:
        with ExitStack() as patches:
            for stage in self._finished_before[target]:
                patches.enter_context(mock.patch(stage, self._replayed(stage)))
            yield

    def _note_names(self, frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and frame.f_code not in self._seen:
            self._seen.add(frame.f_code)
            names, scope = frame.f_code.co_names, frame.f_globals
            modules = [scope[name].__name__ for name in names if isinstance(scope.get(name), ModuleType)]
            for module, name in product([scope.get("__name__"), *modules], names):
                self._finished_before.setdefault(f"{module}.{name}", list(self._results))

    def _recorded(self, stage: str) -> Callable[..., Any]:
        function = resolve_name(stage)

        def call(*given: Any, **named: Any) -> Any:
            result = function(*given, **named)
            self._results.setdefault(stage, result)
            return result

        return call

    def _replayed(self, stage: str) -> Callable[..., Any]:
        function, waiting = resolve_name(stage), [self._results[stage]]
        return lambda *given, **named: waiting.pop() if waiting else function(*given, **named)
