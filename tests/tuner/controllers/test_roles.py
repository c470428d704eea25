"""Each stage finds a structure's own role, or the nearest that it inherits."""

import subprocess
import sys

from tuner.controllers.smith import Smith, SmithSearch, SmithWording
from tuner.designs.base.lookup import structure_for
from tuner.designs.base.search_plan import SearchPlan
from tuner.exports.exporter import CompositeExporter, Exporter
from tuner.report.controller_wording import ControllerWording


def test_a_structure_overrides_one_role_and_inherits_the_others():
    class Variant(Smith):
        pass

    class VariantWording(ControllerWording, of=Variant):
        pass

    variant = Variant("variant", "native", {})
    assert type(ControllerWording.of(variant)) is VariantWording
    assert type(SearchPlan.of(variant)) is SmithSearch
    assert type(Exporter.of(variant)) is CompositeExporter
    assert type(ControllerWording.of(structure_for("smith"))) is SmithWording


def test_a_pids_tuning_loads_no_later_stage():
    program = "import sys, tuner; tuner.tune('exp(-s)/(5*s+1)', period=0.25); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    later = b"tuner.rigs", b"tuner.report", b"tuner.exports"
    assert [name for name in run.stdout.split() if name.startswith(later)] == []
