"""Every stage of work has an identifier and a description.

Checkpoints file their progress under the identifiers, which are those of the released formats. The
descriptions are only shown, and may be reworded freely.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Stage:
    # Checkpoints hold this, so it must never be changed, whatever it may seem to say.
    identifier: str
    # The progress display shows this, for the outermost stage that is running.
    description: str = ""

    def of(self, **values: object) -> "Stage":
        """Fills in its placeholders."""
        return Stage(self.identifier.format(**values), self.description.format(**values))

    def __truediv__(self, detail: object) -> "Stage":
        """One of several such stages of a job, told apart by what its result depends on."""
        return replace(self, identifier=f"{self.identifier}/{detail}")


# Of bands.
SHAPING = Stage("shaping the bands", "shaping the bands")
FIRST_KNOTS = Stage("first knots", "shaping the bands")
SURVEY = Stage("survey", "shaping the bands")
SURVEYED = Stage("surveyed bands of {paths}", "calibrating")
SCALES = Stage("scales of the tails", "working out the errors")
TOLERANCE = Stage("replications for the tolerance")
BINNING = Stage("placing the bins", "placing the bins")
CALIBRATING = Stage("calibrating", "calibrating")
CALIBRATING_ALL_SCORES = Stage("calibrating/all scores", "calibrating")
FIRST_ITERATION = Stage("first iteration", "first iteration")
REPLICATIONS = Stage("replications", "replications")
ONE_REPLICATION = Stage("replication {number}", "replication {number}")
TRIAL_BANDS = Stage("{turn}/bands")
TRIAL_CROSSINGS = Stage("{turn}/crossings")
CUTOFFS = Stage("cut-offs {paths}", "placing the cut-offs")
ATTEMPT = Stage("slack {slack}")
QUANTILES = Stage("quantiles")
SIZE = Stage("measuring the size", "measuring the size")
TIES = Stage("ties", "settling the ties")
QUADRATURE = Stage("quadrature", "integrating")
FUNCTION = Stage("function {name}", "the bands of {name}")
RECODED = Stage("in double precision", "simulating in double precision")
TABLE_ENTRY = Stage("length {length}", "length {length}, {number} of {count}")

# Of critical values.
FIRST_VALUES = Stage("first values", "simulating")
COUNTING = Stage("counting the values", "simulating")

# Of studies.
CELLS = Stage("cells {number}", "cells, part {number} of {count}")
CENTRES = Stage("centres")
SUMMING = Stage("summing")

# Of power.
DATED_BANDS = Stage("bands for a break after {row}", "bands for a break after {row}")
ALTERNATIVE = Stage("break {number} of {count}", "break {number} of {count}")

# Of tests on data.
ONLY_SIMULATION = Stage("simulation", "simulation")
SIMULATION = Stage("simulation {number} of {count}", "simulation {number} of {count}")
SCORES = Stage("simulating", "simulating")
SQUARES = Stage("squares")
COEFFICIENT_CHECK = Stage("checking the coefficients", "checking the coefficients")
VARIANCE_CHECK = Stage("checking the variance", "checking the variance")
ROUND = Stage("from {first_path}")
HISTORY_CHECK = Stage("checking the history", "checking the history")
DETECTOR_LIMITS = Stage("simulating", "simulating")
BUILT_IN = Stage("null values", "simulating")
PARTITIONS = Stage("searching", "searching")
