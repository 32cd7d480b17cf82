"""A small OpenDSS model: a barn at the end of a long track, and a shape for the sun."""

SUN = "0 0 0 0 0 0.05 0.15 0.35 0.55 0.75 0.9 1 1 0.9 0.75 0.55 0.35 0.15 0.05 0 0 0 0 0"
ROOF = "New PVSystem.roof bus1=barn kv=0.4 kva=40 pmpp=40 %cutin=0 %cutout=0"


def write_feeder(folder, more):
    """Write track.dss with more elements in it, and return its path."""
    (folder / "track.dss").write_text(
        "Clear\n"
        "New Circuit.track basekv=0.4 bus1=road MVAsc3=15 MVAsc1=12\n"
        "New Line.track bus1=road bus2=barn r1=0.5 x1=0.15 r0=1.5 x0=0.4 length=0.4 units=km normamps=200\n"
        "New Load.barn bus1=barn kv=0.4 kw=16 pf=0.95 vminpu=0.8 vmaxpu=1.2\n"
        f"New Loadshape.sun npts=24 interval=1 mult=({SUN})\n"
        f"{more}\n"
        "Set VoltageBases=[0.4]\n"
        "CalcVoltageBases\n"
    )
    return folder / "track.dss"
