"""Deciding each setting: from a flag, from the install that is there, from what can be found, or by asking."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Callable, NamedTuple, Optional

from glucast.errors import GlucastError
from glucast.formats.archive_format import ArchiveManifest
from glucast_edge.config import SOURCE_KEYS, UNITS, Config, default_state
from glucast_edge.install import builds, discovery
from glucast_edge.install.alerts import check_alerts
from glucast_edge.install.existing import Existing
from glucast_edge.install.page_service import plan_page
from glucast_edge.install.permissions import is_only_ours
from glucast_edge.install.plan import Plan
from glucast_edge.model.active import ActiveModel

Ask = Callable[[str, Optional[str], bool], str]  # takes a question, its default, and whether the answer is a secret
Say = Callable[[str], None]

_PACKED_MODEL_NAME = "packed.glucast"
_LONGEST_TOKEN_BYTES = 4096


class _Site(NamedTuple):
    key: str
    token_key: str
    token_name: str  # of the file that setup writes
    variable: str  # from which `glucast run` would take the token


_SITES = (
    _Site("nightscout", "token_file", "nightscout-token", "GLUCAST_NIGHTSCOUT_TOKEN"),
    _Site("post_to", "post_token_file", "post-token", "GLUCAST_POST_TOKEN"),
)


def make_plan(
    existing: Existing,
    settings_file: Path,
    flags: Mapping[str, Any],
    unset: Collection[str],
    manifest: ArchiveManifest | None,
    ask: Ask | None,
    say: Say,
) -> Plan:
    """Decide the settings, inside `host.at_home_of(existing.user)`. Nothing is written.

    Args:
        existing: The install that is there.
        settings_file: The file that is to hold the settings.
        flags: Setup's flags, by the name of their field. None is one that was not given.
        unset: The settings to take out, by the name of their field.
        manifest: That of the archive which this Python is from, if it is from one.
        ask: Asks the owner, or None if no one may be asked.
        say: Tells the owner what was decided for them.

    Raises:
        GlucastError: If a setting is bad, or there is no source.
    """
    given = {key: value for key, value in flags.items() if value is not None}
    kept_flags = {key: value for key, value in existing.flags.items() if key not in unset}
    plan = Plan(existing.user, settings_file, {**kept_flags, **given}, unset)
    earlier = {**plan.original, **existing.flags}
    is_first_setup = not any(key in earlier for key in SOURCE_KEYS)

    if "oref0" in given:
        _check_oref0(plan.settings["oref0"])
    if not plan.has_source:
        _choose_source(plan, ask, say)
    for site in _SITES:
        is_named = site.key in given or plan.settings.get(site.key) not in (None, earlier.get(site.key))
        if is_named:
            _check_site(plan.settings[site.key])
        if site.token_key in given:
            _keep_piped_token(plan, site)
        elif is_named:
            _choose_token(plan, site, ask)
    if is_first_setup and "units" not in plan.settings:
        _choose_units(plan, ask)
    if "model" in given:
        _check_model(plan.config())
    elif manifest and manifest.model:
        _choose_packed_model(plan, manifest, say)
    if given.keys() & {"secret_file", "page_hosts"} and "listen" not in plan.settings:
        raise GlucastError("--secret-file and --page-hosts are for the page, which needs --listen")
    plan_page(plan)
    check_alerts(plan.config(), plan.user)

    unread_keys = sorted(plan.original.keys() - existing.flags.keys() - {"units", *unset})
    if unread_keys and not existing.reads_file:
        say(f"The old unit did not read {settings_file}. The new one does, with its {', '.join(unread_keys)}.")
    earlier_state = earlier.get("state", default_state())
    if not is_first_setup and plan.config().state != earlier_state:
        say(f"The state folder changes. What was stored so far stays in {earlier_state}.")
    return plan


def _check_model(config: Config) -> None:
    """Refuse a model that cannot run here, for which the service would only warn and run the bundled one."""
    with TemporaryDirectory() as scratch:
        ActiveModel(replace(config, state=Path(scratch))).close()


def _check_oref0(folder: Path) -> None:
    if not any(os.access(folder / name, os.F_OK) for name in ("monitor", "settings")):
        raise GlucastError(f"{folder}: not oref0's folder, which holds monitor/ and settings/; it is ~/myopenaps")


def _check_site(address: str) -> None:
    from glucast_edge.nightscout.client import NightscoutClient  # a rig with no site does without HTTP

    NightscoutClient(address)


def _choose_source(plan: Plan, ask: Ask | None, say: Say) -> None:
    folder = discovery.find_oref0(plan.user)
    if folder:
        say(f"Found oref0's folder: {folder}")
        plan.change({"oref0": folder})
        return
    if not ask:
        raise GlucastError("found no ~/myopenaps: name a source with --oref0, --nightscout, --dexcom or --port")
    say("Found no ~/myopenaps.")
    while not plan.has_source:
        answer = ask("The path of oref0's folder, or the address of your Nightscout site (https://HOST)", None, False)
        try:
            plan.change(_source_of(answer))
        except GlucastError as error:
            say(str(error))


def _source_of(answer: str) -> dict[str, Any]:
    if "://" in answer or "token=" in answer:
        _check_site(answer)
        return {"nightscout": answer}
    folder = Path(os.path.expanduser(answer))  # noqa: PTH111 (it leaves an unknown ~user be)
    _check_oref0(folder)
    return {"oref0": folder}


def _choose_token(plan: Plan, site: _Site, ask: Ask | None) -> None:
    """Put a site's token into a file, as the service does not see this process's variables."""
    token = os.environ.get(site.variable, "").strip()
    if ask and not token:
        without = "to keep the present one" if site.token_key in plan.settings else "if the site needs none"
        token = ask(f"The access token for {plan.settings[site.key]}, or nothing {without}", "", True)
    if token:
        plan.add_file(site.token_key, site.token_name, os.fsencode(token) + b"\n")


def _keep_piped_token(plan: Plan, site: _Site) -> None:
    """Copy a token file such as /dev/stdin, which the service could not read."""
    path = plan.settings[site.token_key]
    if not is_only_ours(path):
        return
    try:
        with path.open("rb") as pipe:
            plan.add_file(site.token_key, site.token_name, pipe.read(_LONGEST_TOKEN_BYTES))
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the token: {error.strerror}") from error


def _choose_units(plan: Plan, ask: Ask | None) -> None:
    oref0 = plan.settings.get("oref0")
    units = discovery.units_of_profile(oref0) if oref0 else None
    while ask and not units:
        answer = ask(f"Show glucose in {' or '.join(UNITS)}", UNITS[0], False).lower()
        matches = [unit for unit in UNITS if unit.lower().startswith(answer)]
        units = matches[0] if len(matches) == 1 else None
    plan.change({"units": units})


def _choose_packed_model(plan: Plan, manifest: ArchiveManifest, say: Say) -> None:
    """The model is copied out of the archive, so that it outlasts an upgrade to one that has none."""
    assert manifest.model
    own = plan.settings.get("model")
    if own and own != plan.settings_file.with_name(_PACKED_MODEL_NAME):
        say(f"Keeping your model {own}. For the archive's, delete the key `model`, and run setup again.")
        return
    plan.add_file("model", _PACKED_MODEL_NAME, builds.read_file(Path(sys.prefix), manifest, manifest.model))
