"""The balancing markets' files, in their publishers' layouts. All the numbers are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecast.readers.series import PRODUCT_WORDS, imbalance_series, reserve_market_series
from forecast.readers.settings import UNAIDED
from hydroplan import InputError
from optimize.reserve_products import PRODUCT_NAMES
from tests.made import ZONE

ESETT = """time_start,zone,imbl_sales_price_eur_mwh,imbl_purchase_price_eur_mwh,up_reg_price_eur_mwh,\
down_reg_price_eur_mwh,main_dir_reg_power,imbl_spot_diff_eur_mwh
2025-06-01T00:00:00Z,SE1,-10000,-10000,4,-10000,-1,-10004
2025-06-01T00:15:00Z,SE1,,,,,,
2025-06-01T00:30:00Z,SE1,31.5,31.5,31.5,4,1,27.5
"""
ESETT_API = """\
timestampUTC,mba,imblSalesPrice,imblPurchasePrice,upRegPrice,downRegPrice,imblSpotDifferencePrice
2025-06-01T00:00:00Z,SE1,-10000,-10000,4,-10000,-10004
2025-06-01T00:15:00Z,SE1,,,,,
2025-06-01T00:30:00Z,SE1,31.5,31.5,31.5,4,27.5
2025-06-01T00:00:00Z,SE2,1,1,4,1,-3
2025-06-01T00:15:00Z,SE2,1,1,4,1,-3
2025-06-01T00:30:00Z,SE2,1,1,4,1,-3
"""
PLAIN = "time,price\n2025-06-01T02:00+02:00,-10000\n2025-06-01T02:15+02:00,\n2025-06-01T02:30+02:00,31.5\n"
# The autumn's doubled hour, the second time as 02:01.
AFRR = """time_start,zone,afrr_up_price_eur_mw,afrr_up_volume_mw,afrr_down_price_eur_mw,afrr_down_volume_mw
2025-10-26 01:00,SN1,0,0,7,20
2025-10-26 01:00,SN2,1,1,1,1
2025-10-26 02:00,SN1,12,5,8,21
2025-10-26 02:00,SN2,1,1,1,1
2025-10-26 02:01,SN1,13,6,9,22
2025-10-26 02:01,SN2,1,1,1,1
"""
FCR = """\
\ufeffDatum;FCR-N Pris (EUR/MW);Total;SE1 FCRN;SE2 FCRN;FCR-D upp Pris (EUR/MW);Total FCRD upp;SE1 FCRD upp
2025-10-26 01:00:00;20,5;230,1;50;60;4,25;560;70
2025-10-26 02:00:00;21,5;231,1;50;60;4,5;561;70
2025-10-26 02:01:00;22,5;232,1;50;60;4,75;562;70
Summa;;693,3;150;180;;1683;210
"""
MFRR = """Period;Elområde;mFRR Upp Pris (EUR/MW);mFRR Upp Volym (MW)
2025-10-26 01:00;SN1;3,5;100
2025-10-26 02:00;SN1;4,5;101
2025-10-26 02:01;SN1;5,5;102
"""


def file(text, name="given.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def test_the_readers_know_every_product():
    assert tuple(PRODUCT_WORDS) == PRODUCT_NAMES


@pytest.mark.parametrize("text", [ESETT, ESETT_API, PLAIN], ids=["copy", "api", "plain"])
def test_the_imbalance_price_is_taken_however_low(text):
    prices = imbalance_series(file(text), ZONE, "SE1", UNAIDED).values["price"]
    assert prices.dropna().to_dict() == {
        pd.Timestamp("2025-06-01T00:00Z"): -10000,
        pd.Timestamp("2025-06-01T00:30Z"): 31.5,
    }


def test_mimers_files_are_joined_for_one_zone():
    files = tuple(file(text, f"{number}.csv") for number, text in enumerate([AFRR, FCR, MFRR]))
    values = reserve_market_series(files, ZONE, "SE1", UNAIDED).values
    assert values.index.equals(pd.date_range("2025-10-25T23:00Z", periods=3, freq="h"))
    assert values.replace(np.nan, None).to_dict("list") == {
        "afrr_up": [None, 12, 13],
        "afrr_up_bought_mw": [0, 5, 6],
        "afrr_down": [7, 8, 9],
        "afrr_down_bought_mw": [20, 21, 22],
        "fcr_n": [20.5, 21.5, 22.5],
        "fcr_n_bought_mw": [230.1, 231.1, 232.1],
        "fcr_d_up": [4.25, 4.5, 4.75],
        "fcr_d_up_bought_mw": [560, 561, 562],
        "mfrr_up": [3.5, 4.5, 5.5],
        "mfrr_up_bought_mw": [100, 101, 102],
    }


@pytest.mark.parametrize(
    ("read", "text", "area", "message"),
    [
        (imbalance_series, ESETT, "SE2", "no values for area=SE2.*SE1"),
        (imbalance_series, ESETT_API, None, "area=, from: SE1, SE2"),
        (imbalance_series, ESETT.replace("31.5,31.5,31.5", "31.5,4,31.5"), "SE1", "one price"),
        (imbalance_series, PLAIN.replace("price", "spot price"), "SE1", "not the imbalance price"),
        (imbalance_series, MFRR, "SE1", "not the imbalance price"),
        (reserve_market_series, MFRR.replace("EUR/MW", "EUR/MWh"), "SE1", "prices of energy"),
        (reserve_market_series, MFRR.replace(",5;", ",5 EUR;"), "SE1", "'3,5 EUR' is not a number"),
        (reserve_market_series, PLAIN, "SE1", "no column names a reserve product"),
        (reserve_market_series, AFRR, "SE3", "it has SE1, SE2"),
    ],
)
def test_another_market_or_zone_is_refused(read, text, area, message):
    with pytest.raises(InputError, match=message):
        read(file(text), ZONE, area, UNAIDED)
