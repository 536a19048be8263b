"""The benchmark's findings as Markdown: the headlines, the targets, and then a table for each question."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from glucast.forecast import Status
from glucast.model.outputs import RISKS, Risk
from glucast_evaluate.metrics.gaps import pool_gaps
from glucast_evaluate.metrics.lows import RULES
from glucast_evaluate.metrics.means import group_by_key
from glucast_evaluate.protocol import outside
from glucast_evaluate.report.score_tables import risk_in_words
from glucast_evaluate.report.table import Table
from glucast_evaluate.report.units import MG_DL, number
from glucast_train.bundled_model import cohort
from glucast_train.bundled_model.benchmark import cells
from glucast_train.bundled_model.benchmark.cells import MAIN_HORIZONS_MIN, People, among, by_horizon, mean
from glucast_train.bundled_model.benchmark.folds import OURS
from glucast_train.bundled_model.benchmark.run import EARLIER, THIS, Findings, Probed
from glucast_train.bundled_model.benchmark.scoring import HORIZONS_MIN
from glucast_train.bundled_model.benchmark.trials import (
    EQUAL_TERMS,
    FIRST_DAY,
    NEW,
    OUTSIDE,
    OUTSIDE_AGAINST,
    SHIPPED,
    Trials,
    on_equal_terms,
)

_DATA_SETS = {outside.BRIST1D: "BrisT1D-Open", outside.DUTCH: "Dutch adolescents"}

ByModel = Mapping[str, People]  # the outside people's results with `THIS` model, and with the `EARLIER` one


def markdown_report(findings: Findings) -> str:
    """Render the whole report. Without an earlier model, its rows and columns are left out."""
    trials = findings.trials
    unseen = {THIS: trials[OUTSIDE]}
    if OUTSIDE_AGAINST in trials:
        unseen[EARLIER] = trials[OUTSIDE_AGAINST]
    tables = [
        _targets(findings, unseen),
        _outside_accuracy(unseen),
        _low_warnings(trials, unseen),
        _thresholds(trials[OUTSIDE]),
        *(_calibration(trials, risk) for risk in RISKS),
        _early_notice(trials, unseen),
        _after_gaps(trials, unseen),
        _probes(findings.probed),
        _the_21(trials),
        _equal_terms(findings),
        _simulated(findings.probed),
        _by_person(trials, unseen),
    ]
    return "\n\n".join([_headlines(trials), *(table.as_markdown() for table in tables if table.rows)])


def _groups(people: People) -> Iterator[tuple[str, People]]:
    for data_set, title in _DATA_SETS.items():
        yield title, among(people, outside.PEOPLE[data_set])
    yield "Both", people


def _fast_sensors(people: People) -> People:
    return among(people, outside.WITH_5_MINUTE_SENSORS)


def _headlines(trials: Trials) -> str:
    people = trials[OUTSIDE]
    fast = _fast_sensors(people)
    first_days = trials[FIRST_DAY].values()
    ahead = sum(
        all((result.scores.horizons[minutes].ratio or 1) < 1 for minutes in MAIN_HORIZONS_MIN) for result in first_days
    )
    return "\n".join(
        [
            f"- For {len(people)} outside people whom it never saw, the RMSE at 30 / 60 minutes is "
            f"{cells.ratios(people)} of that of persistence.",
            f"- Lows caught, for the {len(fast)} of them with 5-minute sensors: {cells.lows_in_words(fast)}.",
            f"- For the {len(trials[NEW])}, as new people, the ratio is {cells.ratios(trials[NEW])}. "
            f"On their first day it beats persistence for {ahead} of them.",
            f"- Lows caught for them: {cells.lows_in_words(trials[NEW])}.",
        ]
    )


def _targets(findings: Findings, unseen: ByModel) -> Table:
    rows = []

    def add_row(name: str, target: str, measured: Sequence[str]) -> None:
        rows.append([name, target, *measured, *[""] * (len(unseen) - len(measured))])

    for data_set, title in _DATA_SETS.items():
        ratios = [cells.ratios(among(people, outside.PEOPLE[data_set])) for people in unseen.values()]
        add_row(f"{title}, unseen: ratio at 30 / 60 min", "1% lower", ratios)
    if EARLIER in unseen:
        change = cells.paired_changes(unseen[THIS], unseen[EARLIER])
        add_row("Both: paired change in RMSE", "An interval below zero", [change])
    add_row("The 21, as new people", "0.804 / 0.776 or lower", [cells.ratios(findings.trials[NEW])])
    lows = [cells.lows_in_words(_fast_sensors(people)) for people in unseen.values()]
    add_row("Lows caught, outside people", "As many, with a tenth fewer false", lows)
    means = [mean(people) for people in unseen.values()]
    the_21 = mean(findings.trials[NEW])
    for risk in RISKS:
        name = f"Stated against seen, {risk_in_words(risk, MG_DL)}"
        target = f"Within 5 points in bins of {cells.FULL_BIN_READINGS} or more"
        add_row(f"{name}: outside people", target, [cells.worst_bin(each.risks.get(risk.name)) for each in means])
        add_row("The same: the 21, as new people", "The same", [cells.worst_bin(the_21.risks.get(risk.name))])
    areas = [by_horizon(_roc_areas(people), decimals=3) for people in unseen.values()]
    add_row("A low within two hours: ROC area of the probability / the band", "The first is larger", areas)
    probed = findings.probed.values()
    add_row("Size, MB", "2 at most", [f"{each.size_mb:.2f}" for each in probed])
    add_row("CPU a reading, ms, side by side", "No more", [f"{each.cpu_ms:.3f}" for each in probed])
    return Table("Targets", ["", "Target", *unseen], rows, text_columns=2 + len(unseen))


def _outside_accuracy(unseen: ByModel) -> Table:
    header = ["People", "Minutes", "Persistence", "RMSE", "Ratio", "Worst person", "Band coverage, %"]
    earlier = unseen.get(EARLIER)
    if earlier:
        header += [EARLIER, "Its worst person", "Paired change"]
    rows = []
    for title, people in _groups(unseen[THIS]):
        for minutes, horizon in mean(people).horizons.items():
            row = [
                title,
                str(minutes),
                f"{horizon.persistence.rmse:.2f}",
                f"{horizon.model.rmse:.2f}",
                cells.ratio_interval(people, minutes),
                cells.worst_person(people, minutes),
                number(horizon.band_coverage_percent, 1),
            ]
            if earlier:
                same_people = among(earlier, people)
                row.append(cells.ratio_interval(same_people, minutes))
                row.append(cells.worst_person(same_people, minutes))
                row.append(cells.paired_changes(people, same_people, [minutes]))
            rows.append(row)
    note = "RMSE is in mg/dL. Intervals are 95%, over people."
    if earlier:
        note += " The paired change is the mean of each person's relative change in RMSE."
    return Table("The outside people, unseen and adapting", header, rows, note)


def _low_warnings(trials: Trials, unseen: ByModel) -> Table:
    rows = []
    groups = {
        "Outside, 5-minute sensors": {model: _fast_sensors(people) for model, people in unseen.items()},
        "The 21": {trial: trials[trial] for trial in (NEW, SHIPPED)},
    }
    for title, sources in groups.items():
        rows += [[title, source, *cells.lows_cells(cells.model_lows(people))] for source, people in sources.items()]
        results = next(iter(sources.values())).values()
        for rule in RULES:
            held = [result.held_rules[rule] for result in results]
            rows.append([title, f"rule: {rule.replace('_', ' ')}", *cells.lows_cells(held)])
    note = "A rule's warning is held for half an hour, as the model's is."
    return Table("Low warnings", ["People", "Warning", *cells.LOWS_HEADER], rows, note, text_columns=2)


def _thresholds(people: People) -> Table:
    results = list(_fast_sensors(people).values())
    rows = [
        [f"{threshold:g}{' (default)' if threshold == results[0].threshold else ''}", *cells.lows_cells(lows)]
        for threshold, lows in group_by_key(result.by_threshold for result in results).items()
    ]
    return Table("Thresholds, for the outside people with 5-minute sensors", ["Threshold", *cells.LOWS_HEADER], rows)


def _calibration(trials: Trials, risk: Risk) -> Table:
    rows = []
    for title, trial in (("Outside", OUTSIDE), ("The 21, as new people", NEW)):
        calibration = mean(trials[trial]).risks.get(risk.name)
        for each in calibration.bins if calibration else ():
            limits = f"{100 * each.lower:g} to {100 * each.upper:g}%"
            rows.append([title, limits, f"{each.readings:,}", f"{each.stated:.1%}", f"{each.observed:.1%}"])
    header = ["People", "Bin", "Readings", "Stated", "Seen"]
    return Table(f"The probability of {risk_in_words(risk, MG_DL)}", header, rows, text_columns=2)


def _roc_areas(people: People) -> list[float | None]:
    notice = mean(people).early_notice
    return [notice.probability_roc_area, notice.band_roc_area] if notice else [None, None]


def _unseen_and_new(trials: Trials, unseen: ByModel) -> dict[str, People]:
    sources = {f"Outside people, {model.lower()}": people for model, people in unseen.items()}
    return {**sources, "The 21, as new people": trials[NEW]}


def _early_notice(trials: Trials, unseen: ByModel) -> Table:
    rows = [
        [title, *(number(area, 3) for area in _roc_areas(people))]
        for title, people in _unseen_and_new(trials, unseen).items()
    ]
    header = ["", "The probability", "The band's lowest point"]
    return Table("A low within two hours: the area under the ROC curve", header, rows, "A tie counts as half.")


def _after_gaps(trials: Trials, unseen: ByModel) -> Table:
    rows = []
    for title, people in _unseen_and_new(trials, unseen).items():
        by_length = {
            "20 minutes": group_by_key(result.scores.after_gap for result in people.values()),
            "an hour": group_by_key(result.after_long_gap for result in people.values()),
        }
        for length, by_minutes in by_length.items():
            gaps = [pool_gaps(by_minutes[minutes]) for minutes in MAIN_HORIZONS_MIN if minutes in by_minutes]
            if len(gaps) == len(MAIN_HORIZONS_MIN):
                rows.append(
                    [
                        title,
                        length,
                        f"{gaps[0].points:,} ({gaps[0].refused:,})",
                        by_horizon((gap.rmse for gap in gaps), decimals=2),
                        by_horizon((gap.persistence_rmse for gap in gaps), decimals=2),
                        by_horizon((gap.ratio for gap in gaps), decimals=3),
                    ]
                )
    header = ["", "Gaps of over", "Points (refused)", "RMSE, mg/dL", "Persistence", "Ratio"]
    note = "People are pooled, points are counted at 30 minutes, and a refusal is scored as persistence."
    return Table("The first hour after a real gap, at 30 / 60 minutes", header, rows, note, text_columns=2)


def _probes(probed: Mapping[str, Probed]) -> Table:
    columns = [_probe_cells(each) for each in probed.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    note = (
        "The fall is invented. The overdose is half a day's insulin at 110 to 130 mg/dL with no carbs, added to the "
        "real days before the test spans of the 21, which the model has trained on. The probability is read 15 "
        "minutes later."
    )
    return Table("Two probes", ["", *probed], rows, note)


def _probe_cells(probed: Probed) -> dict[str, str]:
    answers = [answer for person in probed.overdoses for answer in person]
    early = [answer.low_probability_120 for answer in answers if answer.low_probability_120 is not None]
    probabilities = early or [answer.low_probability or 0 for answer in answers]
    over_half = sum(probability > 0.5 for probability in probabilities)
    return {
        "A fall from 90 to 52 after a 2-hour gap: 30-minute forecasts, mg/dL": cells.span(probed.fall_after_gap, 0),
        "The same with no gap": cells.span(probed.fall_without_gap, 0),
        "An overdose: moments (people)": f"{len(answers)} ({sum(map(bool, probed.overdoses))})",
        "Doses set aside as too large to be true": str(sum(each.status is Status.ABSURD_DOSE for each in answers)),
        "The probability is of a low within": "two hours" if early else "30 minutes",
        "Over one half": f"{over_half / len(answers):.1%}" if answers else "-",
        "Median": f"{median(probabilities):.1%}" if answers else "-",
        "Lowest": f"{min(probabilities):.1%}" if answers else "-",
    }


def _accuracy_cells(people: People) -> list[str]:
    horizons = [mean(people).horizons[minutes] for minutes in MAIN_HORIZONS_MIN]
    return [
        by_horizon((horizon.model.rmse for horizon in horizons), decimals=2),
        by_horizon((horizon.persistence.rmse for horizon in horizons), decimals=2),
    ]


def _coverage(people: People) -> str:
    horizons = mean(people).horizons
    return by_horizon((horizons[minutes].band_coverage_percent for minutes in MAIN_HORIZONS_MIN), decimals=1)


def _the_21(trials: Trials) -> Table:
    rows = []
    for trial, people in trials.items():
        if cohort.THE_21[0] in people and not trial.startswith(EQUAL_TERMS):
            ratios = " / ".join(cells.ratio_interval(people, minutes) for minutes in MAIN_HORIZONS_MIN)
            rows.append([trial, *_accuracy_cells(people), ratios, _coverage(people)])
    header = ["Trial", "RMSE, mg/dL", "Persistence", "Ratio", "Band coverage, %"]
    note = "As it ships, the model has trained on these people's earlier days."
    return Table("The 21, at 30 / 60 minutes", header, rows, note)


def _equal_terms(findings: Findings) -> Table:
    rows = []
    for title, is_outside in (("Outside", True), ("The 21", False)):
        ours = findings.trials[on_equal_terms(OURS, is_outside)]
        for model in (OURS, *findings.peers_stopped):
            people = findings.trials[on_equal_terms(model, is_outside)]
            change = "" if model == OURS else cells.paired_changes(people, ours)
            lows = cells.lows_in_words(_fast_sensors(people) if is_outside else people)
            rows.append([title, model, lows, cells.ratios(people), change, _coverage(people)])
    header = ["People", "Model", "Lows caught", "Ratio", "RMSE against ours, paired", "Band coverage, %"]
    stopped = " ".join(f"{model} {words}." for model, words in findings.peers_stopped.items())
    note = (
        "Each is pooled over the same days of AZT1D and T1D-UOM, with none of the outside people, and is calibrated "
        f"and adapting. {stopped} Ours alone also trains on degraded copies, and is refitted with the validation days."
    )
    return Table("On equal terms, at 30 / 60 minutes", header, rows, note, text_columns=3)


def _simulated(probed: Mapping[str, Probed]) -> Table:
    rows = []
    for model, each in probed.items():
        if each.simulated:
            person = {"simulated": each.simulated}
            lows = each.simulated.scores.lows["model"]
            caught, _, false_per_day, _, false_share = cells.lows_cells([lows])
            accuracy = [*_accuracy_cells(person), cells.ratios(person)]
            rows.append([model, f"{lows.days:.1f}", *accuracy, caught, false_per_day, false_share])
    header = [
        "",
        "Days",
        "RMSE, mg/dL",
        "Persistence",
        "Ratio",
        "Lows caught",
        "False a day",
        "Warnings that are false",
    ]
    note = "This person is simulated, so the figures say little about real people. Their first day is not scored."
    return Table("A simulated person who is looped by oref0, at 30 / 60 minutes", header, rows, note)


def _by_person(trials: Trials, unseen: ByModel) -> Table:
    rows = []
    for name, result in {**unseen[THIS], **trials[NEW]}.items():
        ratios = by_horizon((result.scores.horizons[minutes].ratio for minutes in HORIZONS_MIN), decimals=3)
        caught, _, false_per_day, _, false_share = cells.lows_cells([result.scores.lows["model"]])
        is_counted = name in outside.WITH_5_MINUTE_SENSORS or name in trials[NEW]
        lows = [caught, false_per_day, false_share] if is_counted else ["", "", ""]
        rows.append([name, ratios, _coverage({name: result}), *lows])
    header = ["Person", "Ratio at 30 / 60 / 120", "Band at 30 / 60, %", "Lows caught", "False a day", "False share"]
    return Table("Each person, unseen", header, rows)
