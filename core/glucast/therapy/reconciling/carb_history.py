"""oref0's carb history is a download of the site's carbs, and either of the two can be the newer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from glucast.events import HOUR, Cause, Kind
from glucast.therapy.reconciling.records import (
    Channel,
    Doubt,
    Record,
    fact_of,
)

_SITE_COMPLETE_S = 12 * HOUR  # before the time at which a site was read


def without_outdated_carbs(records: Sequence[Record], site_read: int | None, doubts: list[Doubt]) -> list[Record]:
    """Keep one version of each row that both the site and the carb history know.

    The site's word stands if it was read, at `site_read`, since the carb history last changed that row. Otherwise a
    version that either has seen replaced is over, and of the others the carb history's stands.
    """
    versions: defaultdict[str, list[Record]] = defaultdict(list)
    kept: list[Record] = []
    for record in records:
        is_row = record.event.kind is Kind.CARBS and record.channel >= Channel.SITE and record.identity
        (versions[record.identity] if is_row else kept).append(record)
    if site_read is None:
        doubts += _meals_that_the_copy_lacks(records)
    has_site = site_read is not None and any(record.channel is Channel.SITE for record in records)
    for same in versions.values():
        site = [record for record in same if record.channel is Channel.SITE]
        copies = [record for record in same if record.channel is Channel.CARB_HISTORY]
        changed_at = max((record.first_seen or 0 for record in copies), default=0)
        if site and site_read is not None and changed_at <= site_read:
            kept += site
            continue
        site_changed_at = max((record.first_seen or 0 for record in site), default=0)
        over = {fact_of(record.event) for record in same if record.event.withdrawn}
        # A copy that has itself moved on from another version was edited back, and is not outdated.
        is_edited = any(each.event.withdrawn and (each.first_seen or 0) > site_changed_at for each in copies)
        standing = [
            each for each in copies if not each.event.withdrawn and (is_edited or fact_of(each.event) not in over)
        ]
        standing = standing or [each for each in site if fact_of(each.event) not in over]
        kept += standing + [record for record in same if record.event.withdrawn]
        on_site = [record for record in site if not record.event.withdrawn]
        is_overruled = {fact_of(each.event) for each in on_site} != {fact_of(each.event) for each in standing}
        if site_read is not None and has_site and is_overruled and (site or changed_at < site_read):
            recent = (each for each in on_site + standing if each.event.time > site_read - _SITE_COMPLETE_S)
            doubts += [
                Doubt.about(each, Cause.CONFLICTING_DOSES, "oref0 and the site differ on carbs") for each in recent
            ]
    return kept


def _meals_that_the_copy_lacks(records: Sequence[Record]) -> Iterator[Doubt]:
    """The site can no longer say whether a meal that is missing from a later carb history has been deleted."""
    copies = [record for record in records if record.channel is Channel.CARB_HISTORY]
    copied_at = max((record.first_seen or 0 for record in copies), default=0)
    names = {record.identity for record in copies}
    for record in records:
        is_meal = record.channel is Channel.SITE and record.event.kind is Kind.CARBS and not record.event.withdrawn
        if is_meal and record.identity not in names and not record.from_pump and (record.first_seen or 0) < copied_at:
            yield Doubt.about(record, Cause.CONFLICTING_DOSES, "oref0 and the site differ on carbs")
