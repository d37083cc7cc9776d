"""The papers' tables, recomputed. Each is a function of a `query` that picks some of its cells."""

from . import hackl, olmo_pouliot, olmo_pouliot_as_run, ploberger_kraemer, tanizaki, unit_roots

TABLES = {
    **tanizaki.TABLES,
    **hackl.TABLES,
    **ploberger_kraemer.TABLES,
    **olmo_pouliot.TABLES,
    **olmo_pouliot_as_run.TABLES,
    **unit_roots.TABLES,
}
