"""The map of an episode at one instant, as pixels."""

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from scenario_sim.arrays import Ints
from scenario_sim.learning.episode import Episode


def frame(episode: Episode) -> Ints:
    """uint8 [480, 480, 3]. A line joins each user to its cell, and one without service is a red cross."""
    canvas = FigureCanvasAgg(Figure((4.8, 4.8), 100))
    ax = canvas.figure.add_axes((0.14, 0.1, 0.82, 0.82))
    deployment = episode.deployment
    rows = episode.user_rows.rows
    sites_m = deployment.sites.position_m[:, :2]
    cells = episode.mobility.available[rows]
    users_m = np.array([episode.place_m(episode.user_rows.names[row])[:2] for row in rows]).reshape(-1, 2)
    outlines = [np.array(each.exterior.coords) for each in shapely.get_parts(deployment.footprints.polygon)]
    ax.add_collection(PolyCollection(outlines, facecolors="0.85"))
    served = cells >= 0
    colours = colormaps["tab20"](cells[cells >= 0] * 7 % 20)
    links_m = np.stack([users_m[served], sites_m[deployment.site_of[cells[served]]]], axis=1)
    ax.add_collection(LineCollection(list(links_m), colors=colours, linewidths=1))
    ax.scatter(users_m[served, 0], users_m[served, 1], c=colours, zorder=3)
    ax.plot(*users_m[~served].T, "rx", *sites_m.T, "k^")
    points_m = np.vstack(
        [sites_m, *(user.route.points_m[:, :2] for user in episode.planned)] + [users_m] * (not episode.planned)
    )
    middle_m = (points_m.min(axis=0) + points_m.max(axis=0)) / 2
    half_m = 0.55 * np.ptp(points_m, axis=0).max() + 1
    (left, bottom) = middle_m - half_m
    (right, top) = middle_m + half_m
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", title=f"{episode.now:.2f} s")
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]
