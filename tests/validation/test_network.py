"""Quick versions of the network's experiments in `scenario-sim validate`."""

import numpy as np
import pytest

from scenario_sim.validation.network import combining, links, mobility
from scenario_sim.validation.reference import Reference


def test_a_static_users_delay_follows_md1():
    assert links.mean_delay(0, 0.5, 8.0).agrees


def test_block_errors_meet_the_reference(shared):
    assert not [
        each for each in links.block_errors(0, 1, Reference(shared / "calibration")).findings if not each.agrees
    ]


def test_maximum_ratio_meets_its_closed_form():
    assert all(each.agrees for each in combining.maximum_ratio(0, 4000))


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_centralised_beats_local_mmse_which_beats_mr(direction):
    assert (np.diff([combining.hall_rates_bps(0, direction, key).mean() for key in combining.SCHEMES]) > 0).all()


def test_an_eager_set_trades_failures_for_ping_pongs():
    calm, eager = (mobility.figures(0, 60, mobility.SETS[row], 50.0) for row in (1, 4))
    assert calm["handover_failure_rate"] > 2 * eager["handover_failure_rate"]
    assert eager["ping_pongs"] > 2 * calm["ping_pongs"]
