"""Orders in the shape of Nord Pool's Auction API, in which sales are negative."""

import re
from typing import Any

import pandas as pd
from pydantic import ConfigDict, field_validator

from forecast.base import Schema
from forecast.calendar import DAY, Calendar, midnight
from hydroplan.output.formats import json_bytes

_FIELD = re.compile(r"\{(\w*)\}")


class OrderNames(Schema):
    """The keys under `orders.`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    portfolio: str
    area_code: str
    auction_id: str
    contract_id: str

    @field_validator("auction_id", "contract_id")
    @classmethod
    def _check_fields(cls, template: str, info: Any) -> str:
        fields, per_period = set(_FIELD.findall(template)), info.field_name == "contract_id"
        if unknown := fields - {"date", "auction_date", "area", *["period"] * per_period}:
            raise ValueError(f"{{{min(unknown)}}} is unknown. Use {{date}}, {{auction_date}} or {{area}}")
        if per_period and "period" not in fields:
            raise ValueError("all periods would have the same name. Put {period} in it")
        return template

    def filled(self, template: str, time: pd.Timestamp, step: pd.Timedelta) -> str:
        """Periods count from 1 at local midnight, so a long day's last hour is 25."""
        day = pd.Timestamp(time.date())
        values = {
            "date": f"{day:%Y%m%d}",
            "auction_date": f"{day - DAY:%Y%m%d}",
            "area": self.area_code,
            "period": f"{1 + (time - midnight(time.date(), str(time.tz))) // step:02}",
        }
        return _FIELD.sub(lambda match: values[match[1]], template)


def auction_files(tables: dict[str, pd.DataFrame], calendar: Calendar, names: OrderNames) -> dict[str, bytes]:
    if "curve_orders" not in tables:
        return {}
    contracts = {time: names.filled(names.contract_id, time, calendar.step) for time in calendar.times}
    header = {
        "auctionId": names.filled(names.auction_id, calendar.start, calendar.step),
        "portfolio": names.portfolio,
        "areaCode": names.area_code,
    }
    curves = [
        {
            "contractId": contracts[time],
            "curvePoints": [
                {"price": row.price + 0.0, "volume": 0.0 - row.volume_mw} for row in points.itertuples()
            ],
        }
        for time, points in tables["curve_orders"].groupby("time")
    ]
    blocks = [
        {
            "name": f"block-{number}",
            "price": block.price + 0.0,
            "minimumAcceptanceRatio": 1.0,
            "periods": [
                {"contractId": contract, "volume": -block.volume_mw}
                for time, contract in contracts.items()
                if block.start <= time < block.end
            ],
        }
        for number, block in enumerate(tables["block_orders"].itertuples(), 1)
    ]
    return {
        "curve_orders.json": json_bytes(header | {"curves": curves}, versioned=False),
        "block_orders.json": json_bytes(header | {"blocks": blocks}, versioned=False),
    }
