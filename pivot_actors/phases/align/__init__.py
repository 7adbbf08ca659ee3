"""Lining the parties' rows up: on the ids that all have, on those of one party, or on their union, unseen."""

from pivot_actors.phases.align.inner import SAME_IDS, align, align_table
from pivot_actors.phases.align.sizes import SIZES, AlignSize, check_id_forms

__all__ = ["SAME_IDS", "SIZES", "AlignSize", "align", "align_table", "check_id_forms"]
