"""oref0's carb history is a download of the site's carbs, and either of the two can be the newer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from glucast.events import HOUR, Cause, Kind
from glucast.therapy.reconciling.records import Channel, Doubt, Fact, Record, fact_of

_SITE_COMPLETE_S = 12 * HOUR  # before the time at which a site was read


def drop_outdated_carbs(records: Sequence[Record], site_read: int | None, doubts: list[Doubt]) -> list[Record]:
    """Keep one version of each row that both the site and the carb history know, and all other records.

    The site's word stands if it was read since the carb history last changed that row. Otherwise a version that
    either has seen replaced is over, and of the others the carb history's stands.

    Args:
        records: The records of all sources, with those that are withdrawn.
        site_read: When the site was last read, or None if it is not followed or cannot be read at present.
        doubts: A list to which any disagreement is added.
    """
    by_identity: defaultdict[str, list[Record]] = defaultdict(list)
    kept = [record for record in records if record.channel < Channel.SITE]
    from_site = [record for record in records if record.channel >= Channel.SITE]  # itself, or by way of the copy
    for record in from_site:
        if record.event.kind is Kind.CARBS and record.identity:
            by_identity[record.identity].append(record)
        else:
            kept.append(record)
    if site_read is None:
        doubts += _doubt_meals_that_the_copy_lacks(from_site)
    site_has_records = any(record.channel is Channel.SITE for record in from_site)

    for versions in by_identity.values():
        on_site = [record for record in versions if record.channel is Channel.SITE]
        copies = [record for record in versions if record.channel is Channel.CARB_HISTORY]
        copy_changed_at = _last_changed_at(copies)
        if on_site and site_read is not None and copy_changed_at <= site_read:
            kept += on_site
            continue
        standing = _standing_versions(on_site, copies)
        kept += standing
        kept += [record for record in versions if record.event.withdrawn]
        # A row that only the copy has is no disagreement until the site has been read since.
        if site_read is not None and site_has_records and (on_site or copy_changed_at < site_read):
            doubts += _doubt_differences(on_site, standing, site_read)
    return kept


def _standing_versions(on_site: Sequence[Record], copies: Sequence[Record]) -> list[Record]:
    """Choose among the versions of one row, when the site has not been read since the copy changed."""
    replaced = _facts([record for record in (*on_site, *copies) if record.event.withdrawn])
    site_changed_at = _last_changed_at(on_site)
    # A copy that has itself moved on from another version was edited back, and is not outdated.
    was_edited_back = any(copy.event.withdrawn and (copy.first_seen or 0) > site_changed_at for copy in copies)
    standing_copies = [copy for copy in copies if not copy.event.withdrawn]
    if not was_edited_back:
        standing_copies = [copy for copy in standing_copies if fact_of(copy.event) not in replaced]
    if standing_copies:
        return standing_copies
    return [record for record in on_site if fact_of(record.event) not in replaced]


def _doubt_differences(on_site: Sequence[Record], standing: Sequence[Record], site_read: int) -> list[Doubt]:
    """Doubt the recent versions of a row, if what stands of it is not what the site shows."""
    shown = [record for record in on_site if not record.event.withdrawn]
    if _facts(shown) == _facts(standing):
        return []
    return [_doubt(record) for record in (*shown, *standing) if record.event.time > site_read - _SITE_COMPLETE_S]


def _doubt_meals_that_the_copy_lacks(records: Sequence[Record]) -> Iterator[Doubt]:
    """Doubt each meal that is missing from a later carb history: the site cannot say whether it has been deleted."""
    copies = [record for record in records if record.channel is Channel.CARB_HISTORY]
    copied_at = _last_changed_at(copies)
    copied = {record.identity for record in copies}
    for record in records:
        is_meal = record.channel is Channel.SITE and record.event.kind is Kind.CARBS and not record.event.withdrawn
        if is_meal and record.identity not in copied and not record.from_pump and (record.first_seen or 0) < copied_at:
            yield _doubt(record)


def _last_changed_at(records: Sequence[Record]) -> int:
    return max((record.first_seen or 0 for record in records), default=0)


def _facts(records: Sequence[Record]) -> set[Fact]:
    return {fact_of(record.event) for record in records}


def _doubt(record: Record) -> Doubt:
    return Doubt.about(record, Cause.CONFLICTING_DOSES, "oref0 and the site differ on carbs")
