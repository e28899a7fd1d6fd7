import numpy as np
import pytest

import scenario_sim as ss
from tests.builders import error_db


@pytest.mark.parametrize(("kernel", "limit_db"), [("fast", -70), ("direct", -120)])
@pytest.mark.parametrize("case", ["indoor-los", "outdoor-single", "outdoor-twin"])
def test_channels_match_the_matlab_model(shared, case, kernel, limit_db):
    folder = shared / "reference" / case
    run = ss.simulate(ss.load_scenario(folder / "scenario.toml", {"radio.kernel": kernel}))
    with np.load(folder / "expected.npz") as expected:
        for user in run.users:
            assert error_db(run.channel(user), expected[user]) < limit_db
