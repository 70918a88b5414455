"""Names that are moving to workbooks.py."""

from openpyxl.utils import get_column_letter as column_letters

from gridpool.files.workbooks import SheetCell, fault_of, seen

__all__ = ["SheetCell", "column_letters", "fault_of", "seen", "stored"]


def stored(text: str) -> str:
    return text
