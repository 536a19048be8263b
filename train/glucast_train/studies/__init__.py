"""The table of studies: the papers' experiments, and the leaderboard of all models.

To add a study, write a module with the function of `protocol.Study`, and give it a loader and an entry below. Each is
imported only when it runs, so that `glucast --help` can list them without loading numpy.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Callable, NamedTuple

if TYPE_CHECKING:
    from glucast_train.studies.protocol import Study


class StudySpec(NamedTuple):
    """One name that `glucast study` takes: how to import it, and its line in the help."""

    load: Callable[[], Study]
    description: str


def _load_leaderboard() -> Study:
    from glucast_train.studies import leaderboard

    return leaderboard


def _load_bhimireddy() -> Study:
    from glucast_train.studies import bhimireddy

    return bhimireddy


def _load_wang() -> Study:
    from glucast_train.studies import wang

    return wang


def _load_midroni() -> Study:
    from glucast_train.studies import midroni

    return midroni


def _load_sun() -> Study:
    from glucast_train.studies import sun

    return sun


def _load_aliberti() -> Study:
    from glucast_train.studies import aliberti

    return aliberti


STUDIES = {
    "leaderboard": StudySpec(_load_leaderboard, "every model, with its defaults"),
    "bhimireddy": StudySpec(_load_bhimireddy, "seven nets, walk-forward validation and transfer learning"),
    "wang": StudySpec(_load_wang, "five nets and SVR, on 60- and 120-minute windows"),
    "midroni": StudySpec(
        _load_midroni, "feature sets, losses, boosting rounds, the ablation, importance and imputation"
    ),
    "sun": StudySpec(_load_sun, "the latent-variable model and its number of neighbours"),
    "aliberti": StudySpec(_load_aliberti, "three nets for each person, to 90 minutes"),
}
