"""Real exports, against the counts and first times that the files themselves show."""

import pytest

from tests.files.reading import read_path


@pytest.mark.parametrize(
    ("file", "series", "name", "count", "start"),
    [
        ("exports/wincc.csv", 3, "IO_SENSOR1_DATA_RCEa", 439, "2025-11-10T00:00:57Z"),
        ("exports/solar_thermal.csv", 25, "Temperatur Sensor 1 [ °C]", 1440, "2017-06-15T00:00:00Z"),
        ("exports/toa5.csv", 31, "Spd80mN", 188, "2016-01-09T15:30:00Z"),
        ("exports/solar_plant.csv", 19, "Inverter 1, KW", 1440, "1990-10-09T00:00:00Z"),
        ("exports/pi_datalink.csv", 2, "EL_Solar_BusBarn_Total_KW", 25396, "2011-05-14T00:00:00Z"),
        ("exports/pi_datalink.csv", 2, "EL_Solar_BusBarn_KWH_Dtot", 4493, "2011-05-14T00:00:00Z"),
        ("nab/machine_temperature_system_failure.csv", 1, "value", 22695, "2013-12-02T21:15:00Z"),
        ("skab/valve1/0.csv", 10, "Volume Flow RateRMS", 1147, "2020-03-09T10:14:33Z"),
        ("gas_turbine/gt_2013.csv", 11, "NOX", 7152, 2),
        ("ccpp/Folds5x2_pp.csv", 5, "Ambient Temperature", 9568, 2),
        ("tep/d00_te.dat", 52, "column 51", 960, 1),
    ],
)
def test_reads_with_no_options(public_data, file, series, name, count, start):
    found, _ = read_path(public_data / file)
    assert (len(found), len(found[name]), found[name][0][0]) == (series, count, start)
