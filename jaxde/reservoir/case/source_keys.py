"""The keys that say where a case's numbers come from, in what units and at what times."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from jaxde.datafiles.errors import quote
from jaxde.datafiles.raw_series import as_time_series
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys


class FileKeys(Keys):
    file: holds.FileName | None = None
    sheet: holds.Column | None = None
    encoding: holds.Name | None = None
    separator: Annotated[str, holds.choice(",", ";", "\t", "|", " ")] | None = None
    decimal: Annotated[str, holds.choice(".", ",")] | None = None
    where: holds.Cells | None = None

    def _refuse_without_file(self, *others: str) -> None:
        for key in (*FileKeys.model_fields, *others):
            if self.file is None and key in self.model_fields_set:
                raise ValueError(f"{key} is a setting for a file. Add file, or remove {key}")


class SeriesKeys(FileKeys):
    is_common = True
    example = '{ file = "flow.csv", column = "Flow" }'
    column: holds.Column | None = None
    time_column: holds.Columns | None = None
    day_first: holds.Flag | None = None
    timezone: holds.Name | None = None
    water_year: Annotated[str, holds.choice("starts", "ends")] | None = None
    values: holds.Values | None = None
    yearly: holds.YearlyOrFile = None
    monthly: holds.Monthly = None
    unit: holds.Name | None = None
    label: holds.Text | None = None
    missing: list[holds.Number] | None = None
    fill_gaps: holds.Duration = Fraction(0)
    average: holds.Flag = False
    instantaneous: holds.Flag = False

    @property
    def profile(self) -> str | None:
        """The key of values that repeat each year, if the series is such."""
        return "monthly" if self.monthly is not None else "yearly" if self.yearly else None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        profiles = [one for one in (self.yearly, self.monthly) if one is not None]
        sources = [self.file, self.values, *(one for one in profiles if one is not True)]
        if sum(source is not None for source in sources) != 1 or len(profiles) > 1:
            raise ValueError(
                f"needs either file or values or yearly or monthly, as in {self.example}"
            )
        if self.profile and self.values is not None:
            raise ValueError(f"{self.profile} = true is for a file. Give {self.profile} the values")
        of_records = ["fill_gaps", "instantaneous", "average", "timezone", "water_year"]
        for key in of_records + ["missing"] * (self.file is None):
            if self.profile and key in self.model_fields_set:
                raise ValueError(
                    f"{key} is a setting for a record, and not for {self.profile}. Remove it"
                )
        self._refuse_without_file("column", "time_column", "day_first", "timezone", "water_year")
        if as_time_series(self.values) is None:
            self._refuse_without_file("average")
        return self


def _as_series(given: Any) -> Any:
    if isinstance(given, str):
        raise ValueError(
            f"must be a number without quotes, a list or a table such as {SeriesKeys.example}, "
            f"not {quote(given)}"
        )
    return given if isinstance(given, Mapping) else {"values": given}


Series = Annotated[SeriesKeys, BeforeValidator(_as_series)]


class ForecastKeys(FileKeys):
    example = '{ file = "forecasts.csv", unit = "m3/s" }'
    column: holds.Column | None = None
    time_column: holds.Columns | None = None
    day_first: holds.Flag | None = None
    timezone: holds.Name | None = None
    issued: holds.Moment | None = None
    values: holds.Issues = None
    unit: holds.Name | None = None
    label: holds.Text | None = None
    missing: list[holds.Number] | None = None
    fill_gaps: holds.Duration = Fraction(0)
    average: holds.Flag = False
    # Unless it is given, the layout says.
    instantaneous: holds.Flag | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError(f"needs either file or values, as in {self.example}")
        self._refuse_without_file("column", "time_column", "day_first", "issued")
        return self


def _as_forecast(given: Any) -> Any:
    return {"values": given} if hasattr(given, "coords") else given


Forecasted = Annotated[ForecastKeys, BeforeValidator(_as_forecast)]


class CurveKeys(FileKeys):
    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self._refuse_without_file()
        return self


class ElevationKeys(CurveKeys):
    example = "{ storage = [0, 500], level = [100, 130] }"
    storage: holds.NumbersOrColumn | None = None
    level: holds.NumbersOrColumn | None = None
    storage_unit: holds.Name | None = None
    level_unit: holds.Name | None = None


class LakeKeys(ElevationKeys):
    """A lake's own table, which may give its surface too."""

    area: holds.NumbersOrColumn | None = None
    area_unit: holds.Name | None = None

    @model_validator(mode="after")
    def _unit_has_area(self) -> Self:
        if self.area is None and self.area_unit is not None:
            raise ValueError("area_unit is the unit of area. Add area, or remove area_unit")
        return self


class TailwaterKeys(CurveKeys):
    example = "{ flow = [0, 2000], level = [95, 99] }"
    flow: holds.NumbersOrColumn | None = None
    level: holds.NumbersOrColumn | None = None
    flow_unit: holds.Name | None = None
    level_unit: holds.Name | None = None


class RatingKeys(ElevationKeys):
    example = "{ storage = [400, 500], flow = [0, 900] }"
    flow: holds.NumbersOrColumn | None = None
    flow_unit: holds.Name | None = None


class UnitsKeys(Keys):
    is_common = True
    example = '{ flow = "m3/s", volume = "MCM" }'
    flow: holds.Name
    volume: holds.Name
    level: holds.Name | None = None


class PeriodKeys(Keys):
    example = '{ start = 2020-08-29, step = "1h" }'
    start: holds.Moment | None = None
    end: holds.End | None = None
    step: holds.Duration | None = None
    run_out: holds.Duration | None = None
