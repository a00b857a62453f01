"""Ways for a raster's path or content to name an address: that of a listener on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from made_up import write_tif

# In a process of its own, as GDAL may keep the interpreter's lock while it waits for an answer.
LISTENER = """
import socket
server, visits = socket.create_server(("127.0.0.1", 0)), 0
print(server.getsockname()[1], flush=True)
while True:
    with server.accept()[0] as client:
        if client.recv(4096) == b"count":
            client.sendall(str(visits).encode())
        else:
            visits += 1
            client.sendall(b"HTTP/1.1 404 Not Found\\r\\nConnection: close\\r\\n\\r\\n")
"""


@contextmanager
def listener():
    """Give its address, and a function that counts its visits."""
    with subprocess.Popen([sys.executable, "-c", LISTENER], stdout=subprocess.PIPE) as process:
        port = int(process.stdout.readline())

        def visits():
            with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
                connection.sendall(b"count")
                return int(connection.recv(20))

        try:
            yield f"http://127.0.0.1:{port}", visits
        finally:
            process.kill()


def vrt(source, relative=0):
    return (
        '<VRTDataset rasterXSize="4" rasterYSize="4"><SRS>EPSG:32633</SRS>'
        "<GeoTransform>500000,2500,0,5010000,0,-2500</GeoTransform>"
        '<VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="{relative}">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


def depths(folder, name="depth.tif"):
    return write_tif(folder / name, np.arange(16.0).reshape(1, 4, 4))


def leading_to(url, folder):
    """Stored paths, each of which leads to an address below `url`."""

    def file(name, text):
        (folder / name).write_text(text)
        return str(folder / name)

    def beside(name, end, text):
        file(name + end, text)
        return str(depths(folder, name))

    def remote(name):
        return f"/vsicurl/{url}/{name}.tif"

    tiles = f"<GDAL_WMTS><GetCapabilitiesUrl>{url}/tiles</GetCapabilitiesUrl></GDAL_WMTS>"
    overviews = '<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{}</MDI>'
    overviews += "</Metadata></PAMDataset>"
    attribute = vrt("").replace("<SimpleSource>", f'<SimpleSource SourceFilename="{remote(5)}">')
    return {
        "a directory of a TIFF": f"GTIFF_DIR:1:{remote(1)}",
        "a variable": f'NETCDF:"{url}/a.nc":depth',
        "a VRT": file("a.vrt", vrt(remote(2))),
        "a VRT called .tif": file("b.tif", vrt(remote(3))),
        "a VRT of a VRT called .tif": file("c.vrt", vrt(file("c.tif", vrt(remote(4))))),
        "a VRT with an attribute": file("d.vrt", attribute),
        "a VRT in lower case": file(
            "e.vrt", vrt(remote(6)).replace("SourceFilename", "sourcefilename")
        ),
        "a VRT of an address": file("f.vrt", vrt(f"{url}/f.tif", relative=1)),
        "a tile service called .tif": file("g.tif", tiles),
        "a mask": beside("h.tif", ".msk", tiles),
        "overviews": beside("i.tif", ".OVR", tiles),
        "named overviews": beside("j.tif", ".aux.xml", overviews.format(remote(7))),
    }
