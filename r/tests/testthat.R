library(testthat)
library(coalescence)

test_check("coalescence")
