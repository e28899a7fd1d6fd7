"""The HTML report of a run or a sweep: what it shows, and how it is put together."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from scenario_sim.analysis import analyze, compare
from scenario_sim.analysis.comparison import value_text
from scenario_sim.errors import InputError, Names, chosen, warn
from scenario_sim.report.animation import link_story, path_frames
from scenario_sim.report.ground import Cuts, coverage_layer, ground
from scenario_sim.report.headline import further_tables, headline_figures, network_tables, sweep_table
from scenario_sim.report.links import strongest
from scenario_sim.report.maps import tracks_m
from scenario_sim.report.panels import link_charts, run_charts, sweep_charts, user_charts
from scenario_sim.report.service import Service, has_cells
from scenario_sim.runner.redrawn import path_history
from scenario_sim.runner.replay import deployment_of
from scenario_sim.simulation.deployment import Deployment
from scenario_sim.store.files import SIGNATURE, replacing, require_suffix
from scenario_sim.store.folder import Folder
from scenario_sim.store.manifest import carriers_text
from scenario_sim.store.reader import Run, open_run
from scenario_sim.store.sweeps import is_sweep

LIMIT_BYTES = 9_500_000
_MOST_LINKS = 12
_MOST_MPC_LIVES = 100_000
_MOST_ROUTES = 200
_MOST_TRACK_POINTS = 60_000
_MOST_ANALYSED_EVENTS = 3_000_000


class _RunPage:
    """A view is one user that the page can follow; in a run with a channel's tables, toward one base station."""

    def __init__(self, run: Run, users: list[str], stations: list[str]) -> None:
        self._run = run
        self._users = users
        self._stations = stations
        self._notes = list[str]()
        self._service = Service(run) if has_cells(run) else None
        self._of_links = not self._service or bool({"events", "snapshots", "paths"} & set(run.tables))
        self._deployment: Deployment | None = None
        try:
            self._deployment = self._service.deployment if self._service else deployment_of(run)
        except InputError as error:
            warn(f"The page lacks regions, paths and coverage. {error}")
            self._notes.append(f"The map has no regions. {error}")

    def content(self, share: float) -> dict[str, Any]:
        """share: of the full allowance of links, lives and points."""
        run = self._run
        scenario = self._run.scenario
        links = self._links(max(int(_MOST_LINKS * share), 1))
        users = list(dict.fromkeys(user for user, _ in links))
        routed = list(dict.fromkeys([*users, *run.users]))[:_MOST_ROUTES]
        tracks, step = tracks_m(run, routed, int(_MOST_TRACK_POINTS * share) + 1) if "tracks" in run.tables else ({}, 1)
        cuts: Cuts = {"users to follow (choose with --user)": (len(users), len(self._users))}
        cuts["routes"] = len(routed), len(run.users) * bool(tracks)
        analysed = self._users if "events" in run.tables and run.rows("events") < _MOST_ANALYSED_EVENTS else users
        analysis = analyze(run, user=analysed) if "events" in run.tables else None
        views = [self._view(link, tracks, int(_MOST_MPC_LIVES * share) // len(links) + 1) for link in links]
        layers = ground(run, self._service, tracks, share, cuts)
        if self._service and self._deployment and len(run.base_stations) > 1:
            layers["coverage"] = coverage_layer(self._service, layers["box"])
        steps = {
            what: max(view.get(key, 1) for view in views)
            for key, what in (("mpcStep", "MPCs"), ("clusterStep", "clusters"))
        }
        return {
            "title": Path(str(run.folder)).name if run.folder else "Run",
            "facts": f"{scenario.environment.preset} · seed {scenario.seed} · {carriers_text(run.manifest)} · "
            f"{run.duration_s:g} s · users: {len(run.users):,} · base stations: {len(run.base_stations):,}"
            + " · serving cells by the handover study's default A3 rule"
            * bool(self._service and not run.network),
            "figures": headline_figures(run, self._service, analysis),
            "tables": network_tables(run),
            "duration": run.duration_s,
            "vrRadius": scenario.environment.vr_radius_m,
            "ground": layers,
            "views": views,
            "groups": [["The whole run", run_charts(run, links, analysis)]],
            "notes": self._notes + _thinning(cuts, steps | {"track points": step}),
            "further": further_tables(run),
        }

    def _links(self, most: int) -> list[tuple[str, str]]:
        """The first users, each with its strongest base stations."""
        run = self._run
        links = []
        each = max(most // len(self._users), 1) if self._of_links else 1
        for user in self._users[:most]:
            ranked = [name for name in strongest(run, user) if name in self._stations] if "links" in run.tables else []
            links += [(user, station) for station in (ranked or self._stations)[:each]]
        return links

    def _view(self, link: tuple[str, str], tracks: dict[str, Any], most_lives: int) -> dict[str, Any]:
        (user, station) = link
        run = self._run
        history = None
        stay = run.manifest["users"][run.users.index(user)]
        track = tracks.get(user, np.empty((0, 3)))
        view: dict[str, Any] = {
            "user": user,
            "arrive": stay["arrive_s"],
            "leave": stay["leave_s"],
            "track": track.round(3).tolist(),
        }
        if self._service and (self._deployment or "measurements" in run.tables or "links" in run.tables):
            view["userCharts"] = user_charts(self._service, user)
        if self._of_links:
            if "events" in run.tables:
                view |= link_story(run, self._deployment, user, station, track, most_lives)
            if self._deployment and len(track) and run.scenario.environment.multipath:
                view["frames"] = path_frames(history := path_history(run, self._deployment, link))
            view |= {
                "station": run.base_stations.index(station),
                "linkCharts": link_charts(run, user, station, history),
            }
        return view


def _thinning(cuts: Cuts, steps: dict[str, int]) -> list[str]:
    parts = [f"{kept:,} of {total:,} {what}" for what, (kept, total) in cuts.items() if kept < total]
    parts += [f"down to 1 in {step} {what} on the map" for what, step in steps.items() if step > 1]
    return [f"This page is thinned to stay under 10 MB. It shows {'; '.join(parts)}."] if parts else []


def _sweep_content(sweep: str | Path) -> dict[str, Any]:
    found = compare(sweep)
    paired = next((case.baseline for case in found.cases if case.baseline), None)
    groups = [["Means over the seeds", sweep_charts(found, differences=False)]]
    if paired and found.by:
        groups.append(
            [
                f"Paired differences from {found.by} = {value_text(paired[found.by])}",
                sweep_charts(found, differences=True),
            ]
        )
    facts = f"{len(found.seeds)} seeds · {100 * found.confidence:g}% confidence intervals"
    facts += f" · by {', '.join(found.cases[0].settings)}" * bool(found.by)
    return {"title": Path(str(Folder(sweep))).name, "facts": facts, "tables": [sweep_table(found)], "groups": groups}


def _html(content: dict[str, Any]) -> bytes:
    page, style, *scripts = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "page.css", "charts.js", "map.js", "page.js")
    )
    # Without a "<", no name can end the script element. The script puts names into the page as text alone.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return page.format(signature=SIGNATURE, style=style, script="\n".join(scripts), data=data).encode()


def write_report(
    run: Run | str | Path, out: str | Path, *, user: Names = None, base_station: Names = None, overwrite: bool = False
) -> None:
    """One HTML file that needs no network, of a run or of the folder of a sweep with a network.

    It follows up to 12 links, of these users and base stations.
    """
    require_suffix(out, (".html", ".htm", ""), "a report")
    if not isinstance(run, Run) and is_sweep(run):
        if user or base_station:
            raise InputError(f"{run}: a sweep's report follows no user or base station. Name one of its runs for that.")
        with replacing(out, overwrite) as draft:
            draft.write_bytes(_html(_sweep_content(run)))
        return
    run = run if isinstance(run, Run) else open_run(run)
    run.require_complete()
    users = chosen("user", user, run.users, run)
    stations = chosen("base station", base_station, run.base_stations, run)
    if not users:
        raise InputError(f"{run}: it has no users, so there is nothing to show.")
    with replacing(out, overwrite) as draft:
        builder = _RunPage(run, users, stations)
        for share in (1, 0.5, 0.2, 0.02):
            if len(page := _html(builder.content(share))) < LIMIT_BYTES:
                break
        draft.write_bytes(page)
