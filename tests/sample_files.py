"""A small file of each kind, with the pixel size and frame interval that it holds."""

import builders as build

OME = {"axes": "TYX", "PhysicalSizeX": 160, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 160}
OME |= {"PhysicalSizeYUnit": "nm", "TimeIncrement": 50, "TimeIncrementUnit": "ms"}
STALE = "ImageJ=1.47\nimages=2\nslices=2\nunit=inch\n"


SOLIS = [(4864, "s", 0, "sif", True), (4876, "f", 1, 0.1, True), (4878, "f", 1, 0.125, True)]


FILES = {
    "plain.tif": (build.tiff, None, None),
    "no_description.tif": (lambda p: build.tiff(p, metadata=None), None, None),
    "big.tif": (lambda p: build.tiff(p, bigtiff=True), None, None),
    "big_endian.tif": (lambda p: build.tiff(p, byteorder=">"), None, None),
    "lzw.tif": (lambda p: build.tiff(p, compression="lzw", predictor=True), None, None),
    "zstd_tiles.tif": (lambda p: build.tiff(p, compression="zstd", tile=(16, 16)), None, None),
    "truncated.tif": (lambda p: build.tiff(p, truncate=True), None, None),
    "72dpi.tif": (lambda p: build.tiff(p, resolution=(72, 72), resolutionunit="INCH"), None, None),
    "96dpi.tif": (lambda p: build.imagej(p, resolution=96, unit="inch"), None, None),
    "per_cm.tif": (
        lambda p: build.tiff(p, resolution=(5e4, 5e4), resolutionunit="CENTIMETER"),
        0.2,
        None,
    ),
    "no_unit.tif": (lambda p: build.imagej(p, resolution=1), None, None),
    "absurd.tif": (lambda p: build.imagej(p, resolution=5e5, unit="um"), None, None),
    "oblong.tif": (lambda p: build.imagej(p, resolution=(5, 4), unit="um"), None, None),
    "micron.tif": (lambda p: build.imagej(p, resolution=5, unit="micron", finterval=0.1), 0.2, 0.1),
    "escaped.tif": (lambda p: build.imagej(p, resolution=5, unit="\\u00B5m"), 0.2, None),
    "nm.tif": (lambda p: build.imagej(p, resolution=0.005, unit="nm"), 0.2, None),
    "mm_ms.tif": (
        lambda p: build.imagej(p, resolution=5e3, unit="mm", finterval=40, tunit="ms"),
        0.2,
        0.04,
    ),
    "slices.tif": (lambda p: build.imagej(p, axes="ZYX", finterval=0.2), None, 0.2),
    "stale.tif": (lambda p: build.tiff(p, description=STALE, metadata=None), None, None),
    "one_directory.tif": (lambda p: build.imagej(p, options={"truncate": True}), None, None),
    "units.ome.tif": (lambda p: build.tiff(p, metadata=OME), 0.16, 0.05),
    "one.ome.tif": (
        lambda p: build.tiff(p, metadata={"axes": "TYX", "PhysicalSizeX": 1.0}),
        None,
        None,
    ),
    "stamped.ome.tif": (
        lambda p: build.tiff(
            p, metadata={"axes": "TYX", "Plane": {"DeltaT": [0.3 * t for t in range(6)]}}
        ),
        None,
        0.3,
    ),
    "micro_manager.tif": (build.micro_manager, 0.11, 0.05),
    "solis.tif": (lambda p: build.tiff(p, metadata=None, extratags=SOLIS), None, 0.125),
    "metaseries.tif": (build.metaseries, 0.2, 0.2),
    "metaseries_off.tif": (lambda p: build.metaseries(p, "off"), None, 0.2),
    "clean.stk": (build.stk, 0.254, 0.1),
    "stale.stk": (lambda p: build.stk(p, description=STALE), 0.254, 0.1),
    "no_uic2.stk": (lambda p: build.stk(p, uic2=False), 0.254, None),
    "z_step.stk": (lambda p: build.stk(p, z_step=1), 0.254, 0.1),
    "off.STK": (lambda p: build.stk(p, calibrated=False), None, 0.1),
    "pixels.stk": (lambda p: build.stk(p, size=(1, 1), unit="pixel"), None, 0.1),
    "zero_times.stk": (lambda p: build.stk(p, ms=[0] * 6), 0.254, None),
    "saved_times.stk": (lambda p: build.stk(p, ms=[9, 9, 10, 11, 11, 12]), 0.254, None),
    "cycle.sif": (build.sif, None, 0.25),
    "stamps.sif": (lambda p: build.sif(p, stamps_us=range(0, 3_000_000, 500_000)), None, 0.5),
    "subimage.sif": (lambda p: build.sif(p, left=101, binning=2), None, 0.25),
    "old.sif": (lambda p: build.sif(p, flag=b""), None, 0.25),
    "table.sif": (lambda p: build.sif(p, flag=b"1\n" + b"%20d\n" % 7 * 6), None, 0.25),
    "spool16": (build.spool, None, 0.25),
    "spool32": (lambda p: build.spool(p, encoding="Mono32", per_file=1), None, 0.25),
    "spool12": (lambda p: build.spool(p, encoding="Mono12Packed"), None, 0.25),
    "numbered": (
        lambda p: build.frames(p, [f"f{n}.tif" for n in (1, 2, 9, 10, 11, 100)]),
        None,
        None,
    ),
    "unix": (
        lambda p: build.frames(p, [f"{1496176970.25 + 2 * n}.tif" for n in range(6)]),
        None,
        2,
    ),
}
