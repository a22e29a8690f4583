# Running the program, whose messages become R's conditions.

STOPPED <- 75L
MILLISECONDS_TO_STOP <- 10000L

# In a console, each line of progress overwrites the one before.
new_progress <- function() {
  width <- 0L
  next_line <- 5
  started <- Sys.time()
  tell <- function(text, done = NULL) {
    message(structure(list(message = text, call = NULL, done = done),
      class = c("coalescence_progress", "message", "condition")
    ))
  }
  show <- function(text, done) {
    seconds <- as.numeric(Sys.time() - started, units = "secs")
    if (interactive()) {
      tell(paste0("\r", formatC(text, width = -width)), done)
      width <<- max(width, nchar(text))
    } else if (seconds >= next_line) {
      next_line <<- 2 * seconds
      tell(paste0(text, "\n"), done)
    }
  }
  clear <- function() {
    if (width > 0) {
      tell(paste0("\r", strrep(" ", width), "\r"))
    }
    width <<- 0L
  }
  list(show = show, clear = clear)
}

parse_message <- function(line) {
  parsed <- if (startsWith(line, "{")) tryCatch(jsonlite::parse_json(line), error = function(error) NULL)
  if (is.null(parsed$kind)) list(kind = "other", text = line) else parsed
}

relay <- function(said, progress) {
  if (said$kind == "progress") {
    return(progress$show(said$text, said$done))
  }
  progress$clear()
  if (said$kind == "warning") {
    warning(warningCondition(said$text, class = "coalescence_warning"))
  } else {
    class <- c(if (said$kind == "note") "coalescence_note", "coalescence_message", "message", "condition")
    message(structure(list(message = paste0(said$text, "\n"), call = NULL), class = class))
  }
}

# As after Ctrl-C, the program first keeps what it has finished.
stop_process <- function(process) {
  if (process$is_alive()) {
    process$interrupt()
    process$wait(MILLISECONDS_TO_STOP)
  }
  process$kill_tree()
}

program_environment <- function() {
  variables <- Sys.getenv()
  # The program has its own PROJ and GDAL, which cannot read the data of R's.
  is_kept <- !names(variables) %in% c("PROJ_DATA", "PROJ_LIB", "GDAL_DATA", "PYTHONIOENCODING")
  kept <- stats::setNames(as.character(variables), names(variables))[is_kept]
  c(kept, COALESCENCE_MESSAGES = "json", PYTHONIOENCODING = "utf-8")
}

# Returns what the program prints. `input` is a file for its standard input.
run_program <- function(arguments, input = NULL) {
  printed <- tempfile()
  process <- processx::process$new(
    program(), enc2native(arguments),
    stdin = input, stdout = printed, stderr = "|", encoding = "UTF-8", cleanup_tree = TRUE,
    env = program_environment()
  )
  progress <- new_progress()
  on.exit({
    stop_process(process)
    unlink(printed)
    progress$clear()
  })

  errors <- others <- character()
  while (process$is_incomplete_error()) {
    process$poll_io(200L)
    for (said in lapply(process$read_error_lines(), parse_message)) {
      switch(said$kind,
        error = errors <- c(errors, said$text),
        other = others <- c(others, said$text),
        relay(said, progress)
      )
    }
  }
  process$wait()

  status <- process$get_exit_status()
  if (!status %in% c(0L, STOPPED)) {
    words <- c(errors, if (length(errors) == 0) c(others, paste0("coalescence ended with status ", status, ".")))
    text <- sub("^standard input: ", "", paste(words, collapse = "\n"))
    fail(text, class = if (status == 2L) "coalescence_input_error")
  }
  for (line in others) {
    relay(list(kind = "other", text = line), progress)
  }
  readLines(printed, encoding = "UTF-8", warn = FALSE)
}
