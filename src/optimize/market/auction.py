"""Orders in the shapes of Nord Pool's Auction API and spreadsheet template, in which sales are negative."""

import logging
import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Self

import pandas as pd
from pydantic import ConfigDict, field_validator

from forecast.series import HOUR, Calendar, midnight
from forecast.series.calendar import QUARTER
from hydroplan.base import Schema
from optimize.market.rules import Market

log = logging.getLogger(__name__)

_FIELD = re.compile(r"\{(\w*)\}")
RESOLUTIONS = {QUARTER: "QH", 2 * QUARTER: "HH", HOUR: "H"}


class OrderNames(Schema):
    """The names in the exported orders.

    An id may have {date}, {auction_date}, {area}, {period} and {resolution}.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    portfolio: str = "PORTFOLIO"
    """The name of the portfolio."""
    area_code: str | None = None
    """The bidding zone. None follows `area`, the price history or the price generator."""
    auction_id: str = "NOR_QH_DA_1-{auction_date}"
    """The auction's id."""
    contract_id: str = "NOR_QH_DA_1-{date}-{period}_{resolution}"
    """Each period's id."""

    @field_validator("auction_id", "contract_id")
    @classmethod
    def _check_fields(cls, template: str, info: Any) -> str:
        fields, per_period = set(_FIELD.findall(template)), info.field_name == "contract_id"
        allowed = ["date", "auction_date", "area", "resolution", *(["period"] if per_period else [])]
        if unknown := fields - set(allowed):
            raise ValueError(f"{{{min(unknown)}}} is unknown. Use one of {{{'}, {'.join(allowed)}}}")
        if per_period and "period" not in fields:
            raise ValueError("all periods would have the same name. Put {period} in it")
        return template


@dataclass(frozen=True)
class Auction:
    """The exchange's names for a plan's periods."""

    names: OrderNames
    area_code: str
    calendar: Calendar  # with the market's days

    @classmethod
    def for_plan(cls, names: OrderNames, area_code: str, calendar: Calendar, market: Market) -> Self:
        calendar = replace(calendar, day_zone=market.timezone)
        if len(days := calendar.days()) > 1:
            log.warning(
                "The scenarios span two market days, which meet at %s, so the orders cannot be sent to one "
                "auction. Give scenarios of one market day, as `hydroplan sample` draws them.",
                days[1].start.isoformat(),
            )
        if calendar.step not in RESOLUTIONS:
            log.warning(
                "The exchange has no periods of %g minutes. Use 15, 30 or 60.", 60 * calendar.step_hours
            )
        return cls(names, area_code, calendar)

    @property
    def auction_id(self) -> str:
        longest = max(self.calendar.days(), key=lambda day: day.periods)
        return self._filled(self.names.auction_id, longest.first_day)

    def period(self, time: pd.Timestamp) -> int:
        """A period's number, from 1 at the start of the market day, so a long day's last hour is 25."""
        start = midnight(self.calendar.day_of(time), self.calendar.day_zone or str(time.tz))
        return 1 + (time - start) // self.calendar.step

    def contract_id(self, time: pd.Timestamp) -> str:
        return self._filled(
            self.names.contract_id, self.calendar.day_of(time), period=f"{self.period(time):02}"
        )

    def _filled(self, template: str, day: date, **more: str) -> str:
        values = {
            "date": f"{day:%Y%m%d}",
            "auction_date": f"{day - timedelta(1):%Y%m%d}",
            "area": self.area_code,
            "resolution": RESOLUTIONS.get(self.calendar.step, f"{60 * self.calendar.step_hours:g}MIN"),
            **more,
        }
        return _FIELD.sub(lambda match: values[match[1]], template)

    def template_table(self, bid_matrix: pd.DataFrame) -> pd.DataFrame:
        """The curves as the exchange's spreadsheet template has them."""
        table = 0.0 - bid_matrix.drop(columns="time")
        table.insert(0, "period", [self.period(time) for time in bid_matrix["time"]])
        return table

    def block_table(self, blocks: pd.DataFrame) -> pd.DataFrame:
        """The blocks as that template has them, from and to times on the market's clock."""
        zone = self.calendar.day_zone or self.calendar.start.tz
        start, end = (
            [f"{time.tz_convert(zone):%H:%M}" for time in blocks[edge]] for edge in ("start", "end")
        )
        return pd.DataFrame(
            {
                "Name": block_names(len(blocks)),
                "From": start,
                "To": ["24:00" if clock == "00:00" else clock for clock in end],
                "Volume": 0.0 - blocks["volume_mw"].to_numpy(),
                "Price": blocks["price"].to_numpy() + 0.0,
                "Min %": 100,
                "Link": None,
            }
        )


def block_names(count: int) -> list[str]:
    """Those of the rows of block_orders.csv."""
    return [f"block-{number}" for number in range(1, count + 1)]


def auction_records(tables: dict[str, pd.DataFrame], auction: Auction) -> dict[str, dict[str, Any]]:
    """The content of the JSON files for the exchange, by file name."""
    contracts = {time: auction.contract_id(time) for time in auction.calendar.times}
    header = {
        "auctionId": auction.auction_id,
        "portfolio": auction.names.portfolio,
        "areaCode": auction.area_code,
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
    rows = list(tables["block_orders"].itertuples())
    blocks = [
        {
            "name": name,
            "price": block.price + 0.0,
            "minimumAcceptanceRatio": 1.0,
            "periods": [
                {"contractId": contract, "volume": -block.volume_mw}
                for time, contract in contracts.items()
                if block.start <= time < block.end
            ],
        }
        for name, block in zip(block_names(len(rows)), rows, strict=True)
    ]
    return {
        "curve_orders.json": header | {"curves": curves},
        "block_orders.json": header | {"blocks": blocks},
    }
