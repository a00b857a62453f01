# Written by scripts/write_stubs.py from the declarations of the options. Do not edit.

from collections.abc import Sequence
from typing import Any, Literal

from .api import Folder
from .arrays import Floats
from .pipeline.options import Source
from .api import load as load
from .areal import ArealObservations as ArealObservations
from .errors import Cancelled as Cancelled
from .errors import InputError as InputError
from .errors import ShorefieldWarning as ShorefieldWarning
from .fem.operator import FixedFlux as FixedFlux
from .fem.operator import FixedValue as FixedValue
from .fem.operator import Operator as Operator
from .geometry.mesh import Mesh as Mesh
from .methods.fpca.analysis import FunctionalPCA as FunctionalPCA
from .methods.quantile.regression import QuantileRegression as QuantileRegression
from .methods.sli.estimator import SLI as SLI
from .methods.smoothing.smoother import Smoother as Smoother
from .observations import Observations as Observations
from .pipeline.result import Run as Run

__all__ = [
    "ArealObservations",
    "Cancelled",
    "FixedFlux",
    "FixedValue",
    "FunctionalPCA",
    "InputError",
    "Mesh",
    "Observations",
    "Operator",
    "QuantileRegression",
    "Run",
    "SLI",
    "ShorefieldWarning",
    "Smoother",
    "fpca",
    "load",
    "predict",
    "quantile",
    "sli",
    "smooth",
    "summarize",
    "validate",
]

def fpca(
    data: Source,
    out: Folder | None = None,
    *,
    domain: Source = None,
    value: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    domain_crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
    select: str | Sequence[str | float] = (),
    first_date: str | None = None,
    date_step: str | None = None,
    as_is: bool = False,
    mesh: Any = None,
    covariate_rasters: Folder | Sequence[Folder] = (),
    nodes: int | None = None,
    barriers: Any = None,
    bridges: Any = None,
    unit: str | None = None,
    components: int | None = None,
    first_month: int = 1,
    model: Literal['adaptive', 'classic'] = 'adaptive',
    tuning: Literal['holdout', 'kfold'] = 'holdout',
    folds: int | None = None,
    knots: int | None = None,
    lambda_space: float | None = None,
    lambda_time: float | None = None,
    minimum: Any = None,
    maximum: float | None = None,
    anisotropy: str | Sequence[str | float] = (),
    current_east: float | Folder | None = None,
    current_north: float | Folder | None = None,
    diffusivity: float | Folder | None = None,
    decay: float | Folder | None = None,
    source: float | Folder | None = None,
    boundaries: Any = None,
    units: str | None = None,
    resolution: float | str | None = None,
    start: str | None = None,
    end: str | None = None,
    step: str | None = None,
    format: Literal['geotiff', 'netcdf'] = 'geotiff',
    fitted: bool = False,
) -> Run:
    """Find the patterns by which years or other units differ from their mean.

    Parameters
    ----------
    data
        A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a
        GeoDataFrame or an xarray object.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    domain
        The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area
        around the data.
    value
        The column, variable or band to map, or Z for the points' height.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    domain_crs
        The CRS of a domain that states none.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    covariates
        Columns that help to explain the value. A column of text is a set of categories.
    weights
        A column of positive numbers: the larger, the more trusted.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    select
        Conditions on a table's columns, or on a raster's levels, other variables or bands,
        such as parameter=no2, depth=5 or quality_level>=4.
    first_date
        The date of the first band or file, such as 2020-01-31.
    date_step
        The time from one band or file to the next, such as '8 days' or '1 month'.
    as_is
        Keep what looks like a mistake: repeated rows, a date far from all others, several
        parameters in one column, files on very different scales, and the full weight of
        values that their neighbours contradict.
    mesh
        A layer made by the mesh command, to use in place of a new mesh.
    covariate_rasters
        Rasters that help to explain the value, such as elevation or depth. They are sampled
        at the observations and at the pixels of the maps. One may be a series of dates,
        such as a satellite product or a weather model, in a file or a folder.
    nodes
        About how many nodes the mesh has. More show finer detail and take longer. By
        default it follows the density of the data.
    barriers
        Lines that nothing passes, such as dams and causeways.
    bridges
        Lines that join parts of the domain, such as bridges and ferries.
    unit
        'year', 'month', 'day', 'date' for single maps, or the name of a column. By default
        years if there are three or more, and otherwise dates.
    components
        How many patterns to keep. By default, those before the elbow of the scree plot.
    first_month
        From 1 to 12: 10 makes years begin in October.
    model
        'adaptive' tunes each component by itself. 'classic' is the published model, with
        one pair of weights for all.
    tuning
        'holdout' predicts withheld values shaped like the real gaps. 'kfold' is the
        published cross-validation on random folds, which takes longer.
    folds
        How many 'kfold' has. Default: 10.
    knots
        With fewer, a pattern changes more slowly within a unit.
    lambda_space
        Fixes the weight of curvature in space.
    lambda_time
        Fixes the weight of curvature within a unit's time.
    minimum
        No estimate or interval goes below this. By default it is 0 where no value is
        negative, and 'none' lifts that.
    maximum
        No estimate or interval goes above this.
    anisotropy
        A direction in degrees clockwise from north, and how many times as far patterns
        reach along it as across it, such as 45,3. 'estimate' finds both from the data.
    current_east
        The eastward part of a steady current or wind, in m/s.
    current_north
        The northward part of a steady current or wind, in m/s.
    diffusivity
        How fast the water or the air mixes, in m²/s. Patterns reach further where it is
        high.
    decay
        The rate at which the value fades, per day. It needs a diffusivity.
    source
        What is added to the value, per day. It needs a diffusivity.
    boundaries
        Lines along the outline. Each has a field 'value', which the maps take there, or
        'flux', which flows in there, in the value's units times m/s.
    units
        Such as °C or µg/m³, where the data state none. It labels maps, charts and files,
        and converts nothing.
    resolution
        Such as 500 m or 1 km. A plain number is metres, or the data's units with --crs
        none. By default rasters keep their grid, and for points it follows the mesh.
    start
        The date of the first map, such as 2020-01-31.
    end
        No map is later than this date.
    step
        Such as '6 hours', '10 days' or '1 month'. By default the maps have the data's
        dates.
    format
        'netcdf' also writes the maps into maps.nc, a grid by the CF conventions.
    fitted
        Also write fitted.csv: each observation with its estimate, residual and outlier
        flag.
    """

def predict(
    model: Folder | Run,
    points: Source,
    out: Folder | None = None,
    *,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
) -> dict[str, Floats]:
    """The columns of a model at every row of `points`, as arrays; NaN where it has no value.

    Parameters
    ----------
    model
        An earlier run: its result, its folder or its model.npz.
    points
        A table or a layer of places and times.
    out
        A CSV file for the rows with the new columns appended.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    """

def quantile(
    data: Source,
    out: Folder | None = None,
    *,
    domain: Source = None,
    value: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    domain_crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
    select: str | Sequence[str | float] = (),
    first_date: str | None = None,
    date_step: str | None = None,
    as_is: bool = False,
    mesh: Any = None,
    covariate_rasters: Folder | Sequence[Folder] = (),
    nodes: int | None = None,
    barriers: Any = None,
    bridges: Any = None,
    levels: float | Sequence[float] = (0.1, 0.5, 0.9),
    threshold: float | None = None,
    model: Literal['adaptive', 'classic', 'parabolic'] = 'adaptive',
    tuning: Literal['holdout', 'gcv'] = 'holdout',
    knots: int | None = None,
    lambda_space: float | None = None,
    lambda_time: float | None = None,
    transform: Literal['none', 'log', 'sqrt', 'auto', 'default'] = 'default',
    minimum: Any = None,
    maximum: float | None = None,
    anisotropy: str | Sequence[str | float] = (),
    current_east: float | Folder | None = None,
    current_north: float | Folder | None = None,
    diffusivity: float | Folder | None = None,
    decay: float | Folder | None = None,
    source: float | Folder | None = None,
    boundaries: Any = None,
    units: str | None = None,
    resolution: float | str | None = None,
    start: str | None = None,
    end: str | None = None,
    step: str | None = None,
    format: Literal['geotiff', 'netcdf'] = 'geotiff',
    fitted: bool = False,
) -> Run:
    """Map quantiles at `levels`, and the chance of passing a `threshold`.

    Parameters
    ----------
    data
        A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a
        GeoDataFrame or an xarray object.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    domain
        The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area
        around the data.
    value
        The column, variable or band to map, or Z for the points' height.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    domain_crs
        The CRS of a domain that states none.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    covariates
        Columns that help to explain the value. A column of text is a set of categories.
    weights
        A column of positive numbers: the larger, the more trusted.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    select
        Conditions on a table's columns, or on a raster's levels, other variables or bands,
        such as parameter=no2, depth=5 or quality_level>=4.
    first_date
        The date of the first band or file, such as 2020-01-31.
    date_step
        The time from one band or file to the next, such as '8 days' or '1 month'.
    as_is
        Keep what looks like a mistake: repeated rows, a date far from all others, several
        parameters in one column, files on very different scales, and the full weight of
        values that their neighbours contradict.
    mesh
        A layer made by the mesh command, to use in place of a new mesh.
    covariate_rasters
        Rasters that help to explain the value, such as elevation or depth. They are sampled
        at the observations and at the pixels of the maps. One may be a series of dates,
        such as a satellite product or a weather model, in a file or a folder.
    nodes
        About how many nodes the mesh has. More show finer detail and take longer. By
        default it follows the density of the data.
    barriers
        Lines that nothing passes, such as dams and causeways.
    bridges
        Lines that join parts of the domain, such as bridges and ferries.
    levels
        Shares between 0 and 1. The map of 0.9 shows the value that 90 in 100 measurements
        stay under.
    threshold
        Also maps the probability of a value above this one, and the expected number of
        dates above it.
    model
        'adaptive' holds its levels in gaps. 'classic' is the published model, which fits
        each level by itself. 'parabolic' does so under the equation of transport and
        mixing.
    tuning
        'holdout' predicts withheld values shaped like the real gaps. 'gcv' is the published
        criterion, and fits each level by itself.
    knots
        With fewer knots, the maps change more slowly.
    lambda_space
        Fixes the weight of curvature in space at all levels.
    lambda_time
        Fixes the weight of curvature in time at all levels.
    transform
        Fit the logarithm or the square root of the values. The maps are in the original
        units. 'auto' takes the scale that predicts withheld values best. 'default' is
        'auto' for quantile maps, and otherwise 'none'.
    minimum
        No estimate or interval goes below this. By default it is 0 where no value is
        negative, and 'none' lifts that.
    maximum
        No estimate or interval goes above this.
    anisotropy
        A direction in degrees clockwise from north, and how many times as far patterns
        reach along it as across it, such as 45,3. 'estimate' finds both from the data.
    current_east
        The eastward part of a steady current or wind, in m/s.
    current_north
        The northward part of a steady current or wind, in m/s.
    diffusivity
        How fast the water or the air mixes, in m²/s. Patterns reach further where it is
        high.
    decay
        The rate at which the value fades, per day. It needs a diffusivity.
    source
        What is added to the value, per day. It needs a diffusivity.
    boundaries
        Lines along the outline. Each has a field 'value', which the maps take there, or
        'flux', which flows in there, in the value's units times m/s.
    units
        Such as °C or µg/m³, where the data state none. It labels maps, charts and files,
        and converts nothing.
    resolution
        Such as 500 m or 1 km. A plain number is metres, or the data's units with --crs
        none. By default rasters keep their grid, and for points it follows the mesh.
    start
        The date of the first map, such as 2020-01-31.
    end
        No map is later than this date.
    step
        Such as '6 hours', '10 days' or '1 month'. By default the maps have the data's
        dates.
    format
        'netcdf' also writes the maps into maps.nc, a grid by the CF conventions.
    fitted
        Also write fitted.csv: each observation with its estimate, residual and outlier
        flag.
    """

def sli(
    data: Source,
    out: Folder | None = None,
    *,
    domain: Source = None,
    value: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    domain_crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
    select: str | Sequence[str | float] = (),
    first_date: str | None = None,
    date_step: str | None = None,
    as_is: bool = False,
    mesh: Any = None,
    covariate_rasters: Folder | Sequence[Folder] = (),
    nodes: int | None = None,
    barriers: Any = None,
    bridges: Any = None,
    distance: Literal['water', 'straight'] = 'water',
    metric: Literal['auto', 'product', 'separable', 'composite'] = 'auto',
    kernel: Literal['triangular', 'quadratic', 'quartic', 'tricubic'] = 'quadratic',
    model: Literal['adaptive', 'classic'] = 'adaptive',
    k_space: int | None = None,
    k_time: int | None = None,
    mu_space: float | None = None,
    mu_time: float | None = None,
    c1: float | None = None,
    alpha: float | None = None,
    minimum: Any = None,
    maximum: float | None = None,
    confidence: float = 0.95,
    units: str | None = None,
    resolution: float | str | None = None,
    start: str | None = None,
    end: str | None = None,
    step: str | None = None,
    format: Literal['geotiff', 'netcdf'] = 'geotiff',
    fitted: bool = False,
) -> Run:
    """Interpolate large or scattered data by local interactions.

    Parameters
    ----------
    data
        A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a
        GeoDataFrame or an xarray object.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    domain
        The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area
        around the data.
    value
        The column, variable or band to map, or Z for the points' height.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    domain_crs
        The CRS of a domain that states none.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    covariates
        Columns that help to explain the value. A column of text is a set of categories.
    weights
        A column of positive numbers: the larger, the more trusted.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    select
        Conditions on a table's columns, or on a raster's levels, other variables or bands,
        such as parameter=no2, depth=5 or quality_level>=4.
    first_date
        The date of the first band or file, such as 2020-01-31.
    date_step
        The time from one band or file to the next, such as '8 days' or '1 month'.
    as_is
        Keep what looks like a mistake: repeated rows, a date far from all others, several
        parameters in one column, files on very different scales, and the full weight of
        values that their neighbours contradict.
    mesh
        A layer made by the mesh command, to use in place of a new mesh.
    covariate_rasters
        Rasters that help to explain the value, such as elevation or depth. They are sampled
        at the observations and at the pixels of the maps. One may be a series of dates,
        such as a satellite product or a weather model, in a file or a folder.
    nodes
        About how many nodes the mesh has. More show finer detail and take longer. By
        default it follows the density of the data.
    barriers
        Lines that nothing passes, such as dams and causeways.
    bridges
        Lines that join parts of the domain, such as bridges and ferries.
    distance
        'water' goes round the shores of the domain. 'straight' ignores them, which suits
        air.
    metric
        'auto' takes 'product' for sites that are measured on the same dates, and
        'composite' for scattered data. 'separable' and 'composite' are the published
        models.
    kernel
        How the weight of a neighbour falls with its distance.
    model
        'adaptive' adds seasons and each site's offset, and calibrates the intervals.
        'classic' is the published model: one mean, and its own variance.
    k_space
        A bandwidth scales with the distance to the K-th neighbour. Default: 3.
    k_time
        The same for dates.
    mu_space
        Fixes the multiple of that distance, the paper's mu.
    mu_time
        The same for dates, in the separable metric.
    c1
        Fixes the paper's c1: the neighbours' weight against the mean.
    alpha
        Fixes what a day counts for in the composite metric, in metres if the data have a
        CRS.
    minimum
        No estimate or interval goes below this. By default it is 0 where no value is
        negative, and 'none' lifts that.
    maximum
        No estimate or interval goes above this.
    confidence
        The share of the values that the intervals hold.
    units
        Such as °C or µg/m³, where the data state none. It labels maps, charts and files,
        and converts nothing.
    resolution
        Such as 500 m or 1 km. A plain number is metres, or the data's units with --crs
        none. By default rasters keep their grid, and for points it follows the mesh.
    start
        The date of the first map, such as 2020-01-31.
    end
        No map is later than this date.
    step
        Such as '6 hours', '10 days' or '1 month'. By default the maps have the data's
        dates.
    format
        'netcdf' also writes the maps into maps.nc, a grid by the CF conventions.
    fitted
        Also write fitted.csv: each observation with its estimate, residual and outlier
        flag.
    """

def smooth(
    data: Source,
    out: Folder | None = None,
    *,
    domain: Source = None,
    value: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    domain_crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
    select: str | Sequence[str | float] = (),
    first_date: str | None = None,
    date_step: str | None = None,
    as_is: bool = False,
    mesh: Any = None,
    covariate_rasters: Folder | Sequence[Folder] = (),
    nodes: int | None = None,
    barriers: Any = None,
    bridges: Any = None,
    model: Literal['adaptive', 'classic', 'parabolic'] = 'adaptive',
    tuning: Literal['holdout', 'gcv'] = 'holdout',
    knots: int | None = None,
    lambda_space: float | None = None,
    lambda_time: float | None = None,
    weighting: Literal['mass', 'identity'] = 'mass',
    intervals: Literal['calibrated', 'wald'] = 'calibrated',
    time_order: int = 2,
    transform: Literal['none', 'log', 'sqrt', 'auto', 'default'] = 'default',
    minimum: Any = None,
    maximum: float | None = None,
    confidence: float = 0.95,
    anisotropy: str | Sequence[str | float] = (),
    current_east: float | Folder | None = None,
    current_north: float | Folder | None = None,
    diffusivity: float | Folder | None = None,
    decay: float | Folder | None = None,
    source: float | Folder | None = None,
    boundaries: Any = None,
    cycle: Literal['none', 'year', 'day'] = 'none',
    totals: Literal['none', 'area', 'time', 'both'] = 'none',
    regions: Any = None,
    window: int | None = None,
    scheduler: Any = None,
    units: str | None = None,
    resolution: float | str | None = None,
    start: str | None = None,
    end: str | None = None,
    step: str | None = None,
    format: Literal['geotiff', 'netcdf'] = 'geotiff',
    fitted: bool = False,
) -> Run:
    """Fill the gaps: a map of the estimate and of its standard error for every date.

    Parameters
    ----------
    data
        A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a
        GeoDataFrame or an xarray object.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    domain
        The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area
        around the data.
    value
        The column, variable or band to map, or Z for the points' height.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    domain_crs
        The CRS of a domain that states none.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    covariates
        Columns that help to explain the value. A column of text is a set of categories.
    weights
        A column of positive numbers: the larger, the more trusted.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    select
        Conditions on a table's columns, or on a raster's levels, other variables or bands,
        such as parameter=no2, depth=5 or quality_level>=4.
    first_date
        The date of the first band or file, such as 2020-01-31.
    date_step
        The time from one band or file to the next, such as '8 days' or '1 month'.
    as_is
        Keep what looks like a mistake: repeated rows, a date far from all others, several
        parameters in one column, files on very different scales, and the full weight of
        values that their neighbours contradict.
    mesh
        A layer made by the mesh command, to use in place of a new mesh.
    covariate_rasters
        Rasters that help to explain the value, such as elevation or depth. They are sampled
        at the observations and at the pixels of the maps. One may be a series of dates,
        such as a satellite product or a weather model, in a file or a folder.
    nodes
        About how many nodes the mesh has. More show finer detail and take longer. By
        default it follows the density of the data.
    barriers
        Lines that nothing passes, such as dams and causeways.
    bridges
        Lines that join parts of the domain, such as bridges and ferries.
    model
        'adaptive' learns from the data how they behave. 'classic' is the published model,
        which penalises curvature in space and in time. 'parabolic' follows the equation of
        transport and mixing through time.
    tuning
        How the smoothing is chosen: on withheld values shaped like the real gaps, or by
        generalised cross-validation.
    knots
        Fewer knots give a coarser course in time.
    lambda_space
        A fixed weight of the penalty in space.
    lambda_time
        A fixed weight of the penalty in time.
    weighting
        'identity' is a published variant of the classic model's penalties.
    intervals
        'calibrated' on withheld values, or the classic model's published 'wald' intervals.
    time_order
        Which derivative the classic model penalises: 1, 2 or 3.
    transform
        Fit the logarithm or the square root of the values. The maps are in the original
        units. 'auto' takes the scale that predicts withheld values best. 'default' is
        'auto' for quantile maps, and otherwise 'none'.
    minimum
        No estimate or interval goes below this. By default it is 0 where no value is
        negative, and 'none' lifts that.
    maximum
        No estimate or interval goes above this.
    confidence
        The share of the values that the intervals hold.
    anisotropy
        A direction in degrees clockwise from north, and how many times as far patterns
        reach along it as across it, such as 45,3. 'estimate' finds both from the data.
    current_east
        The eastward part of a steady current or wind, in m/s.
    current_north
        The northward part of a steady current or wind, in m/s.
    diffusivity
        How fast the water or the air mixes, in m²/s. Patterns reach further where it is
        high.
    decay
        The rate at which the value fades, per day. It needs a diffusivity.
    source
        What is added to the value, per day. It needs a diffusivity.
    boundaries
        Lines along the outline. Each has a field 'value', which the maps take there, or
        'flux', which flows in there, in the value's units times m/s.
    cycle
        Map one typical year or day, from all the years or days of the data.
    totals
        Values of polygons are means, unless they are totals over their area, over their
        period, or both. The maps then show them per km², per day, or both.
    regions
        Also write means.csv: the mean over each of these polygons on each date, with its
        standard error.
    window
        Fit the series in overlapping windows of about so many dates. By default, only a
        long or large series is cut into windows.
    scheduler
        The address of a Dask scheduler, whose workers then fit the windows.
    units
        Such as °C or µg/m³, where the data state none. It labels maps, charts and files,
        and converts nothing.
    resolution
        Such as 500 m or 1 km. A plain number is metres, or the data's units with --crs
        none. By default rasters keep their grid, and for points it follows the mesh.
    start
        The date of the first map, such as 2020-01-31.
    end
        No map is later than this date.
    step
        Such as '6 hours', '10 days' or '1 month'. By default the maps have the data's
        dates.
    format
        'netcdf' also writes the maps into maps.nc, a grid by the CF conventions.
    fitted
        Also write fitted.csv: each observation with its estimate, residual and outlier
        flag.
    """

def summarize(
    model: Folder | Run,
    out: Folder | None = None,
    *,
    by: Literal['auto', 'month', 'season', 'year', 'all'] = 'auto',
    seasons: str | Sequence[str | float] = (),
    trend: bool = False,
    threshold: float | None = None,
    regions: Any = None,
    start: str | None = None,
    end: str | None = None,
    step: str | None = None,
    composites: bool = False,
    resolution: float | str | None = None,
) -> Run:
    """Means by period, a trend, and the time and area above a limit: see `table("regions")`.

    Parameters
    ----------
    model
        An earlier run of `smooth`: its result, its folder or its model.npz.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    by
        The periods of the means. 'auto' takes years for two years of data or more, and
        otherwise months.
    seasons
        Seasons by their months, such as Jun-Sep or wet=Nov-Apr,dry=May-Oct. By default they
        are DJF, MAM, JJA and SON.
    trend
        Also map the change per year, net of the seasons. It needs three years of data.
    threshold
        Also give the expected number of dates above this value, and the area above it.
    regions
        Polygons that get their own rows in the tables, beside the whole domain.
    start
        Leave out what is earlier than this.
    end
        Leave out what is later than this.
    step
        Such as '1 day', to count days above the threshold in weekly data. By default the
        data's own dates are counted.
    composites
        Each value stands for the step that follows its date, as a monthly mean that is
        dated the 1st does. By default it is taken as of that moment.
    resolution
        Such as 1 km. By default the maps keep the grid of the fit.
    """

def validate(
    data: Source,
    out: Folder | None = None,
    *,
    domain: Source = None,
    value: str | None = None,
    time: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    domain_crs: str | int | None = None,
    station: str | None = None,
    station_list: Any = None,
    station_key: str | None = None,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    nodata: str | Sequence[str | float] = (),
    date_format: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    decimal: Literal['point', 'comma'] | None = None,
    sheet: str | None = None,
    select: str | Sequence[str | float] = (),
    first_date: str | None = None,
    date_step: str | None = None,
    as_is: bool = False,
    mesh: Any = None,
    covariate_rasters: Folder | Sequence[Folder] = (),
    nodes: int | None = None,
    barriers: Any = None,
    bridges: Any = None,
    transform: Literal['none', 'log', 'sqrt', 'auto', 'default'] = 'default',
    minimum: Any = None,
    maximum: float | None = None,
    anisotropy: str | Sequence[str | float] = (),
    current_east: float | Folder | None = None,
    current_north: float | Folder | None = None,
    diffusivity: float | Folder | None = None,
    decay: float | Folder | None = None,
    source: float | Folder | None = None,
    boundaries: Any = None,
    unit: str | None = None,
    components: int | None = None,
    first_month: int = 1,
    folds: int | None = None,
) -> Run:
    """Rank the methods and simple baselines on withheld values: see `table("validation")`.

    Parameters
    ----------
    data
        A table, a layer, a raster, a NetCDF file or a folder; or a DataFrame, a
        GeoDataFrame or an xarray object.
    out
        The folder for the files. By default they go into a temporary one, which lasts as
        long as the result.
    domain
        The polygons to map, such as a lake: a file or a GeoDataFrame. By default, the area
        around the data.
    value
        The column, variable or band to map, or Z for the points' height.
    time
        The column of dates or times. Several that make one date are separated by commas, as
        in year,month,day. 'none' ignores time.
    x
        The column of longitudes or eastings.
    y
        The column of latitudes or northings.
    crs
        The CRS of data that state none, such as EPSG:32632. 'none' means plain Cartesian
        coordinates in both data and domain.
    domain_crs
        The CRS of a domain that states none.
    station
        The column that names the stations. 'none' ignores it.
    station_list
        The stations' places and attributes, for a table that has only their names or one
        column for each.
    station_key
        The column of that list which holds the names.
    covariates
        Columns that help to explain the value. A column of text is a set of categories.
    weights
        A column of positive numbers: the larger, the more trusted.
    nodata
        Numbers or words that stand for a missing value, such as -9999 or <0.5. A * at the
        end matches anything, as in <*. 'none' takes every number as measured.
    date_format
        How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, excel for a
        spreadsheet's serial numbers, unix for seconds since 1970, or number for times that
        are no dates.
    timezone
        The zone of times that state none, such as Europe/Rome. Without it they count as
        UTC.
    encoding
        The code page of a text table, such as cp1250.
    decimal
        What separates a number's decimals in a text table.
    sheet
        The sheet of a workbook.
    select
        Conditions on a table's columns, or on a raster's levels, other variables or bands,
        such as parameter=no2, depth=5 or quality_level>=4.
    first_date
        The date of the first band or file, such as 2020-01-31.
    date_step
        The time from one band or file to the next, such as '8 days' or '1 month'.
    as_is
        Keep what looks like a mistake: repeated rows, a date far from all others, several
        parameters in one column, files on very different scales, and the full weight of
        values that their neighbours contradict.
    mesh
        A layer made by the mesh command, to use in place of a new mesh.
    covariate_rasters
        Rasters that help to explain the value, such as elevation or depth. They are sampled
        at the observations and at the pixels of the maps. One may be a series of dates,
        such as a satellite product or a weather model, in a file or a folder.
    nodes
        About how many nodes the mesh has. More show finer detail and take longer. By
        default it follows the density of the data.
    barriers
        Lines that nothing passes, such as dams and causeways.
    bridges
        Lines that join parts of the domain, such as bridges and ferries.
    transform
        Fit the logarithm or the square root of the values. The maps are in the original
        units. 'auto' takes the scale that predicts withheld values best. 'default' is
        'auto' for quantile maps, and otherwise 'none'.
    minimum
        No estimate or interval goes below this. By default it is 0 where no value is
        negative, and 'none' lifts that.
    maximum
        No estimate or interval goes above this.
    anisotropy
        A direction in degrees clockwise from north, and how many times as far patterns
        reach along it as across it, such as 45,3. 'estimate' finds both from the data.
    current_east
        The eastward part of a steady current or wind, in m/s.
    current_north
        The northward part of a steady current or wind, in m/s.
    diffusivity
        How fast the water or the air mixes, in m²/s. Patterns reach further where it is
        high.
    decay
        The rate at which the value fades, per day. It needs a diffusivity.
    source
        What is added to the value, per day. It needs a diffusivity.
    boundaries
        Lines along the outline. Each has a field 'value', which the maps take there, or
        'flux', which flows in there, in the value's units times m/s.
    unit
        'year', 'month', 'day', 'date' for single maps, or the name of a column. By default
        years if there are three or more, and otherwise dates.
    components
        How many patterns to keep. By default, those before the elbow of the scree plot.
    first_month
        From 1 to 12: 10 makes years begin in October.
    folds
        How often values are withheld and all methods fitted. By default 1 to 3, by the
        data.
    """
