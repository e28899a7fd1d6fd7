import pytest

from scenario_sim.validation.extensions import EXPERIMENTS


@pytest.mark.parametrize("name", ["discs", "crowd"])
def test_the_closed_forms_hold(name):
    assert [each for each in EXPERIMENTS[name](0, 1).findings if not each.agrees] == []
