"""Readings from exported files: text, workbooks and archives, as people and plant software save them.

A file is copied as plain text (`formats`), cut into cells (`sheet`) and looked over from end to
end (`header`, `survey`). Only then is it decided what the cells mean (`decimals`, `clocks`, `date_order`,
`layout`), so evidence on the last line counts for the first. `reader` streams the readings out.
"""

from spcmon.files.formats import Upload
from spcmon.files.options import Options
from spcmon.files.places import Places
from spcmon.files.reader import Chunk, Export, open_export
from spcmon.files.report import Report

__all__ = ["Chunk", "Export", "Options", "Places", "Report", "Upload", "open_export"]
