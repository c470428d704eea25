"""From a file to a fuzzy system, by the file's ending."""

from firmware_bridge.fuzzy_files.fis_reader import FisReader
from firmware_bridge.fuzzy_files.fll_reader import FllReader
from firmware_bridge.fuzzy_files.system import FuzzySystem
from firmware_bridge.user_file import UserFile


def read_system(file: UserFile) -> FuzzySystem:
    """Read a .fis or a .fll file, or raise LawError with the line that cannot be used."""
    return (FisReader if file.name.lower().endswith(".fis") else FllReader)(file).read()
