"""What the workbook's reader doesn't tell: a sheet's size, its cells in error, and its day zero."""
