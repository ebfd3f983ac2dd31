"""The report page, its figures and the workbook, all made from a `Fit` alone."""
