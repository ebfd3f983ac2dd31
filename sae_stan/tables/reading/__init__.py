"""Turn a file or a data frame into named columns of cells. `load.load` is the way in."""
