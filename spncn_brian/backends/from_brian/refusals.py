"""The messages with which a network is refused."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from spncn_brian.errors import InputError

_DEVICE = (
    "A script that Brian2 runs needs no from_brian to run on the device: add "
    '`import spncn_brian.device` and `set_device("spncn")`, or use `spncn brian SCRIPT`.'
)


class ScriptError(InputError):
    """A mistake in the script or in the call, which running on the device would not mend."""


def refusal(reasons: Mapping[str, InputError]) -> InputError:
    """Join the reasons for refusing some objects, keyed by their names, in one error."""
    listed = ". Nor ".join(f"{name}: {str(error).rstrip('.')}" for name, error in reasons.items())
    are_mistakes = all(isinstance(error, ScriptError) for error in reasons.values())
    return (ScriptError if are_mistakes else InputError)(f"from_brian cannot take {listed}.")


@contextmanager
def pointing_to_the_device() -> Iterator[None]:
    """End each refusal with the way to run the script unchanged."""
    try:
        yield
    except ScriptError:
        raise
    except InputError as error:
        raise type(error)(f"{error} {_DEVICE}") from None
