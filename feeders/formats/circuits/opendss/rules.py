"""Which of OpenDSS's commands, options and properties reach the engine.

Statements that define the network are run, and those known not to affect it are skipped. A script
with any other statement is refused.
"""

from functools import cache
from typing import NamedTuple

from ....engine import new_engine


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


EDITING_COMMANDS = _names("new edit batchedit more m ~")
RUN_COMMANDS = _names("""
    select enable disable open close remove reduce reconductor reset clear setkvbase
    setloadandgenkv buildy init makebuslist reprocessbuses
""")
SOLVING_COMMANDS = _names("""
    solve calcvoltagebases allocateloads _initsnap _solvenocontrol _samplecontrols
    _docontrolactions _solvedirect _solvepflow
""")
SAME_AS = {"clearall": "clear", "solveall": "solve", "estimate": "allocateloads"}
PASSED_COMMANDS = _names("""
    save show plot dump help quit ? next panel sample about get export fileedit voltages currents
    powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes
    userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords interpolate
    alignfile top rotate vdiff summary di_plot comparecases yearlycurves visualize closedi doscmd
    _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff setbusxy updatestorage
    latlongcoords pstcalc variable clearbusmarkers relcalc cleanup finishtimestep nodelist connect
    disconnect calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords comhelp wait abort
""")

RUN_OPTIONS = _names("""
    type class element object circuit terminal bus year %growth frequency basefrequency
    defaultbasefrequency earthmodel longlinecorrection tolerance miniterations
    algorithm neglectloady loadmodel loadmult genmult allocationfactors cfactors numallociterations
    allowduplicates zonelock voltagebases controlmode keeplist reduceoption keepload
    zmag cktmodel
""")
# Options for time series and other studies, for reports and plots, and for the program itself.
PASSED_OPTIONS = _names("""
    mode hour sec time stepsize h number random %mean %stddev ldcurve defaultdaily defaultyearly
    loadshapeclass trapezoidal harmonics pricesignal pricecurve genkw genpf capkvar addtype
    autobuslist ueweight lossweight ueregs lossregs normvminpu normvmaxpu emergvminpu emergvmaxpu
    %normal seasonrating seasonsignal demandinterval diverbose casename overloadreport
    voltexceptionreport sampleenergymeters showexport showreports concatenatereports log recorder
    querylog tracecontrol eventlogdefault markercode nodewidth daisysize markswitches
    switchmarkercode marktransformers transmarkercode transmarkersize markcapacitors capmarkercode
    capmarkersize markregulators regmarkercode regmarkersize markpvsystems pvmarkercode
    pvmarkersize markstorage storemarkercode storemarkersize markfuses fusemarkercode
    fusemarkersize markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode
    relaymarkersize editor registryupdate dssvisualizationtool processtime totaltime steptime
    linetypes numcpus numcores numactors activeactor cpu actorprogress parallel numanodes
    maxiterations maxcontroliter
""")

# These properties load a library or write a file. So may `action`, unless its initial is in
# SAFE_ACTIONS: normalize a shape, allocate or reduce a meter's zone, and open, trip or close.
UNSAFE = _names("usermodel userdata shaftmodel shaftdata dynadll dynadata debugtrace")
SAFE_ACTIONS = {"loadshape": "n", "energymeter": "ar", "relay": "otc"}
SOURCE_SHAPES = _names("yearly daily duty")  # they would stand in for the source's voltage
FILE_PROPERTIES = _names("file csvfile sngfile dblfile pqcsvfile")
# The classes that have any of those properties, each with the arguments needed to create one.
GUARDED_CLASSES = {
    **dict.fromkeys(_names("loadshape tshape priceshape xycurve growthshape spectrum"), ""),
    **dict.fromkeys(_names("generator storage pvsystem indmach012 vsource"), ""),
    "regcontrol": "transformer=t",
    "capcontrol": "element=line.l capacitor=c",
    "relay": "monitoredobj=line.l",
    "monitor": "element=line.l",
    "energymeter": "element=line.l",
}


def is_passed_over(kind: str, name: str, value: str) -> bool:
    """Whether a property of one of the `GUARDED_CLASSES` must not be sent to the engine."""
    if name == "action":
        return value[0].lower() not in SAFE_ACTIONS.get(kind, "")
    return name in UNSAFE or (kind == "vsource" and name in SOURCE_SHAPES)


class Language(NamedTuple):
    """The engine's names, in the order in which it matches an abbreviation."""

    commands: list[str]
    options: list[str]
    properties: dict[str, list[str]]


@cache
def language() -> Language:
    """Query the engine for its names. It lists a class's properties only once an element exists."""
    engine, properties = new_engine(), {}
    engine.Text.Commands(
        [
            "new circuit.c",
            "new line.l bus1=sourcebus bus2=a",
            "new transformer.t buses=[a b]",
            "new capacitor.c bus1=a",
        ]
    )
    for kind, needed in GUARDED_CLASSES.items():
        engine.Text.Command(f"new {kind}.example {needed}")
        properties[kind] = [name.lower() for name in engine.Element.AllPropertyNames()]
    executive = engine.Executive
    return Language(
        [executive.Command(k + 1).lower() for k in range(executive.NumCommands())],
        [executive.Option(k + 1).lower() for k in range(executive.NumOptions())],
        properties,
    )
