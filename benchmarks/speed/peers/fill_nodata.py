"""GDAL's fill nodata, date by date, on anomalies from each pixel's mean over the dates."""

import numpy as np
from clock import timed
from osgeo import gdal, gdal_array

cube = np.load("cube.npy")
with timed():
    means = np.nanmean(cube, axis=0 if len(cube) > 1 else None)  # one image has only its own
    filled = np.nan_to_num(cube - means, nan=-9999)
    for frame in filled:
        raster = gdal_array.OpenArray(frame)
        raster.GetRasterBand(1).SetNoDataValue(-9999)
        gdal.FillNodata(
            raster.GetRasterBand(1),
            None,
            100 if len(cube) > 1 else max(frame.shape),
            0,
            ["TEMP_FILE_DRIVER=MEM"],
        )
        raster.FlushCache()
np.savetxt("estimate.txt", (filled + means)[tuple(np.load("cells.npy"))])
