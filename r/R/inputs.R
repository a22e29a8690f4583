# From the objects that R's users hold to files that the program reads.

is_data <- function(value) {
  inherits(value, c("SpatRaster", "SpatVector", "sf", "sfc", "data.frame", "matrix", "table")) || is.matrix(value)
}

need <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    fail("This needs the package ", package, ". Run install.packages(\"", package, "\").")
  }
}

write_lines <- function(lines, path) {
  connection <- file(path, "wb")
  on.exit(close(connection))
  writeLines(enc2utf8(lines), connection, useBytes = TRUE)
}

csv_cells <- function(values) {
  if (is.numeric(values) || inherits(values, "integer64")) {
    text <- number_text(values)
  } else {
    text <- paste0("\"", gsub("\"", "\"\"", enc2utf8(as.character(values)), fixed = TRUE), "\"")
  }
  ifelse(is.na(values), "", text)
}

write_table <- function(table, path) {
  rows <- do.call(paste, c(unname(lapply(table, csv_cells)), sep = ","))
  write_lines(c(paste(csv_cells(names(table)), collapse = ","), rows), path)
}

# vegan keeps the names of sites as row names, even where they are only 1, 2, 3, ...
with_row_names <- function(value, key) {
  table <- if (is.data.frame(value)) value else as.data.frame(unclass(value), optional = TRUE)
  has_text <- !all(vapply(table, is.numeric, NA))
  is_community <- last_part(sub("\\.file$", "", key)) == "counts" && !has_text && !is.null(colnames(value))
  has_own_names <- .row_names_info(table) > 0 && !is.integer(attr(table, "row.names"))
  has_name_column <- any(tolower(names(table)) %in% c("plot", "site", "name"))
  if ((is_community && !is.data.frame(value) || has_own_names) && !has_name_column) {
    return(c(list(plot = row.names(table)), table))
  }
  table
}

# NumPy's format holds every digit. R keeps a matrix by columns, which that format calls Fortran's order.
write_matrix <- function(values, key, path) {
  if (!is.numeric(values) && !is.logical(values)) {
    fail(key, ": a map must hold numbers, and this matrix holds ", typeof(values), " values.")
  }
  header <- sprintf("{'descr': '<f8', 'fortran_order': True, 'shape': (%d, %d), }", nrow(values), ncol(values))
  header <- paste0(formatC(header, width = -117), "\n")
  numbers <- as.double(values)
  numbers[is.na(numbers)] <- NaN
  connection <- file(path, "wb")
  on.exit(close(connection))
  writeBin(c(as.raw(0x93), charToRaw("NUMPY"), as.raw(c(1, 0, nchar(header), 0)), charToRaw(header)), connection)
  writeBin(numbers, connection, endian = "little")
}

write_raster <- function(raster, path) {
  need("terra")
  # A categorical raster is written as its codes, which `classes` gives values to.
  if (any(terra::is.factor(raster))) {
    raster <- terra::deepcopy(raster)
    levels(raster) <- NULL
  }
  terra::writeRaster(raster, path, datatype = "FLT8S", overwrite = TRUE)
}

write_features <- function(features, path) {
  # A GeoPackage records when it was written, and a study carries on only if its files are unchanged.
  before <- Sys.getenv("OGR_CURRENT_DATE", NA)
  Sys.setenv(OGR_CURRENT_DATE = "2000-01-01T00:00:00.000Z")
  on.exit(if (is.na(before)) Sys.unsetenv("OGR_CURRENT_DATE") else Sys.setenv(OGR_CURRENT_DATE = before))
  unlink(path)
  if (inherits(features, "SpatVector")) {
    need("terra")
    terra::writeVector(features, path)
  } else {
    need("sf")
    sf::st_write(features, path, quiet = TRUE)
  }
}

# Returns the file's path. It is named after its key, so that a rerun finds the same files.
write_data <- function(value, key, inputs) {
  dir.create(inputs, showWarnings = FALSE, recursive = TRUE)
  path <- function(extension) {
    file.path(normalizePath(inputs, "/"), paste0(gsub("[^A-Za-z0-9_]+", "-", sub("]$", "", key)), extension))
  }
  wants_table <- last_part(sub("\\.file$", "", key)) %in% c("counts", "plots", "abundances")
  if (inherits(value, "SpatRaster")) {
    write_raster(value, file <- path(".tif"))
  } else if (inherits(value, c("sf", "sfc", "SpatVector"))) {
    write_features(value, file <- path(".gpkg"))
  } else if (is.data.frame(value) || wants_table) {
    write_table(with_row_names(value, key), file <- path(".csv"))
  } else {
    write_matrix(value, key, file <- path(".npy"))
  }
  file
}
