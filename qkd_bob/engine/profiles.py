"""The profiles that a link can choose, each a row of settings."""

from typing import NamedTuple

from qkd_bob.engine.folding.tuning import FOLD_TUNINGS, FoldTuning
from qkd_bob.engine.schemes import Efficient, Fast, Paper
from qkd_bob.engine.schemes.scheme import Scheme


class Profile(NamedTuple):
    name: str
    scheme: type[Scheme]  # for a block that is not folded
    folding: FoldTuning | None = None


PROFILES = {
    profile.name: profile
    for profile in (
        Profile("paper", Paper),
        Profile("efficient", Efficient, FOLD_TUNINGS["efficient"]),
        Profile("fast", Fast, FOLD_TUNINGS["fast"]),
        Profile("distant", Fast),
    )
}
