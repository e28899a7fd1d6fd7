import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from scenario_sim import InputError
from tests.builders import assert_same_tables, explicit, simulate, walk

ROUTES = [walk((0, 5), (3, 5))]


@pytest.fixture
def world(tmp_path):
    environment = explicit(tmp_path, [{"mpcs": [{"amplitude_re": 0.25}, {"radius_m": 4.5}]}, {"at": (3.5, 4)}])
    return environment, simulate(environment, ROUTES)


def as_csv(folder, name, change=lambda text: text, encoding="utf-8"):
    pyarrow.csv.write_csv(pq.read_table(folder / f"{name}.parquet"), folder / f"{name}.csv")
    (folder / f"{name}.parquet").unlink()
    (folder / f"{name}.csv").write_text(change((folder / f"{name}.csv").read_text()), encoding)


def test_tables_saved_by_a_spreadsheet_give_the_same_run(tmp_path, world):
    for name in ("regions", "clusters", "mpcs"):
        as_csv(tmp_path, name, lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16")
    assert_same_tables(world[1], simulate(world[0], ROUTES))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("mpcs", "4.5", "-4.5", r"mpcs.csv, line 3: radius_m must be positive"),
        ("mpcs", "0.25", "big", r"mpcs.csv, line 2: amplitude_re is 'big'"),
        ("mpcs", "\n0,1,", "\n0,0,", r"line 3: this mpc_id occurs twice"),
        ("regions", "\n1,", "\n7,", r"regions.csv, line 3: this cluster_id is not in the clusters table"),
        ("regions", "bs0", "mast", r"no base station has such a name"),
        ("clusters", "shadowing_db", "shadow", r"no column 'shadowing_db'"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(tmp_path, world, name, old, new, message):
    as_csv(tmp_path, name, lambda text: text.replace(old, new))
    with pytest.raises(InputError, match=message):
        simulate(world[0], ROUTES)
