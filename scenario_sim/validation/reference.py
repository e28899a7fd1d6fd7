"""The figures that presets and links are held against: whole tables from a folder, or the few quoted here."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenario_sim.errors import InputError
from scenario_sim.inputs.text import read_text

PRESETS = {"UMi": "urban-micro", "UMa": "urban-macro", "RMa": "rural-macro", "InH": "indoor-office"}
Row = dict[str, Any]

_QUOTED = {
    # Computed with Sionna 2.2.0.
    "pathloss": """scenario,carrier_ghz,h_bs_m,h_ut_m,d2d_m,los_db,nlos_db
UMi,3.5,10,1.5,18,70.5600,79.8428
UMi,3.5,10,1.5,50,79.0896,94.1807
UMi,3.5,10,1.5,350,100.9146,123.7988
UMi,3.5,10,1.5,2000,131.1881,150.5151
UMa,3.5,25,1.5,18,71.2503,81.9203
UMa,3.5,25,1.5,50,77.2122,92.5108
UMa,3.5,25,1.5,350,94.8723,123.8817
UMa,3.5,25,1.5,2000,121.4441,153.4268
RMa,3.5,20,1.5,18,71.5694,73.9686
RMa,3.5,20,1.5,50,78.0586,86.3759
RMa,3.5,20,1.5,350,95.2218,118.5882
RMa,3.5,20,1.5,2000,113.0168,148.3793
InH-open,3.5,3,1,2,51.0931,51.0931
InH-open,3.5,3,1,10,60.7287,69.4735
InH-open,3.5,3,1,50,72.6795,95.9311""",
    # Realised by Sionna 2.2.0's TR 38.901 V19.2.
    "spreads": """\
scenario,carrier_ghz,h_bs_m,h_ut_m,d2d_m,state,ds_ns_p50,asd_deg_p50,asa_deg_p50,zsd_deg_p50,zsa_deg_p50
UMi,3.5,10,1.5,150,los,40.4,13.3,25.7,0.643,6.12
UMi,3.5,10,1.5,150,nlos,91.5,26.5,60.3,0.567,10.3
UMa,3.5,25,1.5,250,nlos,260,12.7,76.6,2.45,17.8
UMa,3.5,25,1.5,250,indoor,220,4.33,60.6,2.5,10.5
RMa,2,35,1.5,2000,los,31.7,7.56,25,0.752,3.18
InH,28,3,1,10,nlos,24.7,42.9,53.4,12.8,17.6""",
    # The means over companies in 3GPP R1-165974.
    "large_scale_R1-165974": """scenario,percentile,coupling_gain_db_mean,sinr_db_mean,sir_db_mean
UMi-6GHz,5,-142.3,-7.0,-1.7
UMi-6GHz,50,-112.2,5.5,7.3
UMi-6GHz,95,-74.8,23.9,24.9
UMa-6GHz,5,-150.4,-9.5,-1.0
UMa-6GHz,50,-120.3,5.8,8.5
UMa-6GHz,95,-86.0,24.7,25.6
Indoor-30GHz,5,-85.0,-4.3,-4.3
Indoor-30GHz,50,-73.3,3.1,3.1
Indoor-30GHz,95,-59.1,18.0,18.0""",
    "large_scale_R1-2506406": "",
    # ns-3.48 with 5G-LENA 5.1, as HandoverLab ran it. We took the mean over its two spacings and two speeds.
    "handover_ns3_urban_grid": """hysteresis_db,ttt_ms,handovers_per_user_min,failures_per_user_min
1,100,15.85,0.00
1,300,12.13,0.04
1,500,9.23,0.30
1,1000,5.37,0.98
2,100,12.72,0.03
2,300,10.24,0.11
2,500,7.83,0.40
2,1000,5.13,1.18
3,100,10.40,0.03
3,300,9.07,0.10
3,500,6.41,0.31
3,1000,4.36,1.03
4,100,10.08,0.02
4,300,7.94,0.16
4,500,6.12,0.55
4,1000,4.37,1.22
5,100,7.95,0.02
5,300,6.59,0.24
5,500,5.40,0.58
5,1000,3.83,1.11
6,100,7.28,0.09
6,300,5.91,0.19
6,500,4.47,0.48
6,1000,3.81,1.21""",
    # Where Sionna 2.2.0's code blocks fail in a tenth of the cases.
    "bler": """table,mcs,sinr_db_cb500,sinr_db_cb2000
1,4,-1.55,-2.44
1,16,8.52,7.87
1,27,18.56,18.38
2,10,8.70,8.09
2,19,17.67,17.36
2,26,24.30,23.89""",
}


def _value(cell: str) -> float | str | None:
    try:
        return float(cell)
    except ValueError:
        return cell or None


@dataclass(frozen=True)
class Reference:
    """folder: one with the tables that docs/calibration.md names."""

    folder: Path | None = None

    def rows(self, name: str) -> list[Row]:
        path = self.folder and self.folder / f"{name}.csv"
        if path and not path.is_file():
            raise InputError(f"{self.folder}: there is no {path.name}. Add it, or leave out --reference.")
        text = read_text(path) if path else _QUOTED[name]
        return [{key: _value(cell) for key, cell in row.items()} for row in csv.DictReader(io.StringIO(text))]
