"""How a structure's design becomes a candidate for a rig's trials."""

from typing import Self

from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil.runs import LawData
from hil.trial import TrialCandidate
from tuner.designs.base.lookup import structure_of
from tuner.designs.base.role import Role
from tuner.designs.base.structure import Structure
from tuner.errors import InputError
from tuner.results.design import Design


class OnRig(Role):
    """Makes the candidates that a rig runs. The default suits a PID.

    It is the part of a `Procedure` that the trials themselves need.
    """

    file = "rig"

    @classmethod
    def of(cls, structure: Structure) -> Self:
        """Return this role for a structure, or raise InputError unless it is built on a PID."""
        if not structure.terms:
            raise InputError(
                f"A rig tries {structure.title} only from its design.json, with tuner rig try or "
                f"tuner rig tune. Tune it on a model first, or use {option('controller', 'pid')}."
            )
        return super().of(structure)

    def candidate(self, design: Design) -> TrialCandidate:
        """Return the candidate that runs a design's controller."""
        return TrialCandidate(design.controller.gains)

    def recalled(self, gains: Gains, law_data: LawData | None) -> TrialCandidate:
        """Rebuild a candidate from the gains and law data that the journal keeps of it."""
        return TrialCandidate(gains)


def candidate_of(design: Design) -> TrialCandidate:
    """Return the candidate that runs the controller of a design that is built on a PID."""
    return OnRig.of(structure_of(design)).candidate(design)
