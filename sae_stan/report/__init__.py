"""The report page, its figures and the workbook, all made from a `Result` alone."""
