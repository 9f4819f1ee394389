"""The two public readers."""

import os
from pathlib import Path

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.files import native
from sionna_ris_bf.model.files.opening import identify, open_variables
from sionna_ris_bf.model.solution import Solution


def load_channels(path: str | os.PathLike[str]) -> Channels:
    """Read a ``.npz`` or ``.mat`` file that `Channels.save` wrote."""
    path = Path(path).expanduser()
    with open_variables(path, identify(path)) as variables:
        if native.content_of(variables) != "channels":
            raise InputError("It holds no channels")
        return native.read_channels(variables)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a ``.npz`` or ``.mat`` file that `Solution.save` wrote."""
    path = Path(path).expanduser()
    with open_variables(path, identify(path)) as variables:
        if native.content_of(variables) != "solution":
            raise InputError("It holds no solution")
        return native.read_solution(variables)
