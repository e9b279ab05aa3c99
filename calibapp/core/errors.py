"""Errors that are meant for users: each says what is wrong and what to do about it."""

from collections.abc import Sequence
from os import PathLike

_MOST_LISTED = 12  # choices; more would bury the question


class InputError(Exception):
    """Bad input. The message is one line: the file (or option), the cause and the cure."""

    def __init__(self, source: str | PathLike[str] | None, cause: str, cure: str) -> None:
        super().__init__(source, cause, cure)
        self.source, self.cause, self.cure = source, cause, cure

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        return " ".join(f"{prefix}{self.cause.rstrip('.')}. {self.cure}".splitlines())


class ChoiceNeeded(InputError):
    """A file can be read in several ways; setting `option` to one of `choices` settles it.

    With no `choices`, the file lacks a value that the user must type.
    """

    def __init__(
        self, source: str | PathLike[str] | None, cause: str, option: str, choices: Sequence[str] = ()
    ) -> None:
        # Quotes keep a choice with commas in one piece, for the reader and for the shell.
        shown = [f'"{choice}"' if "," in choice else choice for choice in choices[:_MOST_LISTED]]
        listed = ", ".join(shown) + (f" and {len(choices) - len(shown)} more" if len(choices) > len(shown) else "")
        flag = "--model NAME" if option == "model" else f"--set {option}=VALUE"
        super().__init__(source, cause, f"Choose with {flag}, from: {listed}." if choices else f"Give it with {flag}.")
        self.args = (source, cause, option, choices)
        self.option, self.choices = option, tuple(choices)


class Unreliable(InputError):
    """A table or corrected data was asked for, from a result that cannot be trusted."""


class Clipping(InputError):
    """Corrected samples exceed what the file's whole numbers can hold, by `decibels`."""

    def __init__(self, source: str | PathLike[str] | None, decibels: float) -> None:
        super().__init__(
            source,
            f"its corrected samples would clip, by up to {decibels:g} dB",
            f"Lower all sensors with --set headroom={decibels:g}, or write floats with --set sample_type=float.",
        )
        self.args, self.decibels = (source, decibels), decibels


class Cancelled(Exception):
    """The user stopped the run."""
