"""The papers' experiments. Each is a module with `run(lab) -> list[Table]`."""

STUDIES = {
    "leaderboard": "every model, with its defaults",
    "bhimireddy": "seven nets, walk-forward validation and transfer learning",
    "wang": "five nets and SVR, on 60- and 120-minute windows",
    "midroni": "feature sets, losses, boosting rounds, the ablation, importance and imputation",
    "sun": "the latent-variable model and its number of neighbours",
    "aliberti": "three nets for each person, to 90 minutes",
}
