"""A feeder through a day, against OpenDSS's own daily and yearly modes."""

import re

import numpy as np
import opendssdirect
import pytest

from bspcore.errors import InputError
from dayahead.bids.feeder import Feeder
from dayahead.bids.shapes import FeederDay
from tests.support.feeders import ROOF, SUN, write_feeder

MILL = "New Generator.mill bus1=barn kv=0.4 kw=25 pf=0.9"
BATTERY = "New Storage.cells bus1=barn kv=0.4 kwrated=15 kva=15 kwhrated=40 %stored=50"
SWING = "New Loadshape.swing npts=4 interval=6 mult=(-0.8 0.3 1 -0.2)"
VOLT_VAR = "New XYCurve.vv npts=4 xarray=(0.5 0.97 1.03 1.5) yarray=(1 1 -1 -1)"
YEAR = f"New Loadshape.year npts=1460 interval=6 mult=({' '.join(str(each % 7 / 7) for each in range(1460))})"
FOLLOWED = {
    "irradiance": f"{ROOF} daily=sun irradiance=0.7 pf=0.95",
    "temperature and efficiency": (
        "New TShape.warm npts=4 interval=6 temp=(5 55 40 10)\n"
        "New XYCurve.hot npts=2 xarray=(0 100) yarray=(1.1 0.6)\n"
        "New XYCurve.loss npts=3 xarray=(0.1 0.4 1) yarray=(0.8 0.93 0.97)\n"
        f"{ROOF} daily=sun tdaily=warm p-tcurve=hot effcurve=loss"
    ),
    "cutting in late and out later": f"{ROOF} daily=sun %cutin=60 %cutout=10",
    "a generator": f"{MILL} daily=sun\nSet GenMult=0.8",
    "qmult": f"New Loadshape.pq npts=3 interval=8 mult=(0.2 1 0.5) qmult=(1 0 -1)\n{MILL} daily=pq",
    "useactual": f"New Loadshape.kw npts=3 interval=8 mult=(3 30 12) qmult=(0 4 -4) useactual=yes\n{MILL} daily=kw",
    "hours": f"New Loadshape.odd npts=4 interval=0 hour=(0 7.5 13 24) mult=(0 0.1 1 0)\n{MILL} daily=odd",
    "a tank": f"{MILL} daily=sun usefuel=yes fuelkwh=80\nNew EnergyMeter.head element=Line.track",
    "dispatch by load": f"{MILL} dispmode=loadlevel dispvalue=0.9",
    "a dispatcher": (
        "New Loadshape.wind npts=2 interval=12 mult=(0.5 1)\n"
        f"{MILL} daily=wind\nNew GenDispatcher.boss element=Line.track kwlimit=5 kwband=12"
    ),
    "the source's voltage": "New Loadshape.v npts=2 interval=12 mult=(1.03 0.98)\nEdit Vsource.source daily=v",
    "a current source": "New Isource.wind bus1=barn amps=20 daily=sun",
    "a battery that fills and empties": f"{SWING}\n{BATTERY} dispmode=follow daily=swing",
    "a battery on one phase": f"{SWING}\n{BATTERY} phases=1 bus1=barn.2 kv=0.23 dispmode=follow daily=swing pf=0.9",
    "a battery in delta": f"{SWING}\n{BATTERY} conn=delta dispmode=follow daily=swing",
    "peak shaving": f"{BATTERY}\nNew StorageController.shave element=Line.track modedischarge=peakshave kwtarget=12",
    "volt-var": f"{ROOF} daily=sun kva=50\n{VOLT_VAR}\nNew InvControl.droop mode=voltvar vvc_curve1=vv",
    "adaptive volt-var": f"{ROOF} daily=sun kva=50\nNew ExpControl.droop slope=10 deltaq_factor=0.3",
    "a capacitor on a timer": (
        "New Capacitor.bank bus1=barn kv=0.4 kvar=20 states=[0]\n"
        "New CapControl.timer capacitor=bank element=Line.track type=time onsetting=7.9 offsetting=16.9"
    ),
}


def day_of(step_h=1.0, days_into_year=0):
    end_h = step_h * np.arange(1, round(24 / step_h) + 1)
    return FeederDay(step_h, end_h, np.ones(len(end_h)), days_into_year)


def opendss_voltages_pu(path, day, mode="daily"):
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Command(f'redirect "{path}"')
    dss.Command(f"set mode={mode} number=1 stepsize={day.step_h}h tolerance=1e-7 maxiterations=100 maxcontroliter=100")
    dss.Solution.Hour(24 * day.days_into_year)
    voltages_pu = []
    for _ in day.end_h:
        dss.Solution.Solve()
        voltages_pu.append(dss.Circuit.AllBusMagPu())
    return np.array(voltages_pu)


def assert_follows(path, day, mode="daily"):
    """Solve the steps out of order, and each after a trial with more load, as a planner does."""
    feeder, expected_pu = Feeder(path, day), opendss_voltages_pu(path, day, mode)
    assert np.ptp(expected_pu, axis=0).max() > 0.003
    for step in np.random.default_rng(1).permutation(len(day.end_h)):
        feeder.solve(step, np.array([25.0]), settle=True)
        assert feeder.solve(step, np.zeros(1), settle=True).voltage_pu == pytest.approx(expected_pu[step], abs=1e-5)
    return feeder


@pytest.mark.parametrize("step_h", [1, 0.25])
@pytest.mark.parametrize("name", FOLLOWED)
def test_every_step_is_as_in_daily_mode(tmp_path, name, step_h):
    feeder = assert_follows(write_feeder(tmp_path, FOLLOWED[name]), day_of(step_h))
    has_a_control = re.search("InvControl|ExpControl|StorageController|GenDispatcher", FOLLOWED[name])
    assert ["does not answer the schedules" in notice for notice in feeder.notices] == ([True] if has_a_control else [])


def test_a_yearly_shape_is_read_on_the_day_that_is_planned(tmp_path):
    path = write_feeder(tmp_path, f"{YEAR}\n{MILL} yearly=year\n{ROOF} daily=sun yearly=sun")
    feeder = assert_follows(path, day_of(days_into_year=171), mode="yearly")
    assert feeder.notices == [
        "The yearly loadshape.year is taken to begin on 1 January, and is read by the local clock."
    ]


def test_a_yearly_shape_of_one_day_needs_no_warning(tmp_path):
    assert not assert_follows(write_feeder(tmp_path, f"{ROOF} yearly=sun"), day_of(), mode="yearly").notices


def test_a_load_follows_the_days_levels_and_not_its_own_shape(tmp_path):
    plain, shaped = (Feeder(write_feeder(tmp_path, model), day_of()) for model in ("", "Edit Load.barn daily=sun"))
    at_night_pu = [feeder.solve(2, np.array([5.0]), settle=True).voltage_pu for feeder in (plain, shaped)]
    assert at_night_pu[1] == pytest.approx(at_night_pu[0])
    assert shaped.notices == ["The shape of load.barn is not followed: every load follows load_shape."]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (f"{ROOF}\n{ROOF.replace('roof', 'shed')}", "pvsystem.roof (and 1 more) gives the same power all day"),
        (f"{MILL} duty=sun", "duty shape of generator.mill has no time of day"),
        (f"New TShape.t npts=2 temp=(5 50)\n{ROOF} daily=sun tduty=t", "Tduty shape of pvsystem.roof"),
        (f"Edit Loadshape.sun interval=4\n{ROOF} daily=sun", "loadshape.sun lasts 96 h in place of 24"),
        (f"New TShape.t npts=2 temp=(5 50)\n{ROOF} daily=sun tdaily=t", "tshape.t lasts 2 h in place of 24"),
        (f"New Loadshape.s npts=48 minterval=30 mult=({SUN} {SUN})\n{ROOF} daily=s", "several points in a step"),
        (f"New Loadshape.s npts=2 interval=0 hour=(12 24) mult=(1 0)\n{ROOF} daily=s", "a point at hour 0"),
        (f"New Loadshape.s\n{ROOF} daily=s", "loadshape.s has no points"),
        (f"{YEAR}\n{MILL} yearly=year", "is read on its first day. Add `start`"),
        ("Set Year=5", "grow to year 5"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_cannot_be_followed_is_warned_of(tmp_path, model, words):
    (notice,) = Feeder(write_feeder(tmp_path, model), day_of(days_into_year=None)).notices
    assert words in notice


@pytest.mark.parametrize("model", [MILL, f"{ROOF} enabled=no", BATTERY])
def test_a_steady_generator_a_disabled_roof_and_an_idle_battery_need_no_warning(tmp_path, model):
    assert not Feeder(write_feeder(tmp_path, model), day_of()).notices


def test_a_control_that_never_settles_is_named_as_a_cause(tmp_path):
    """The dispatcher asks for ever more from a generator that gives nothing at night."""
    path = write_feeder(tmp_path, f"{MILL} daily=sun\nNew GenDispatcher.boss element=Line.track kwlimit=5 kwband=2")
    with pytest.raises(InputError, match=r"track\.dss: .* in step 0, .* controls settle"):
        Feeder(path, day_of())


def test_a_grid_forming_inverter_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"track\.dss: storage\.cells forms a grid .* ControlMode=GFL"):
        Feeder(write_feeder(tmp_path, f"{BATTERY} controlmode=gfm"), day_of())
