# Serves r_session.py: reads requests from standard input, and prints a line in reply to each.
# It lives outside the global environment, so that nothing a plug-in defines or removes harms it.
local(envir = new.env(parent = baseenv()), {
  input <- file("stdin", "rb")
  files <- new.env()
  warned <- list(count = 0, first = "") # in the current request
  last_warning <- NULL
  sourced <- character() # the files that the plug-in being loaded has read

  note_warning <- function(condition) {
    if (warned$count == 0) warned$first <<- paste(conditionMessage(condition), collapse = " ")
    warned$count <<- warned$count + 1
    last_warning <<- condition
  }

  # R names a file that it cannot open only in a warning, which the same call raises just before.
  explained <- function(error) {
    message <- conditionMessage(error)[1]
    is_cause <- warned$count > 0 && identical(conditionCall(last_warning), conditionCall(error))
    if (is_cause) sprintf("%s (%s)", message, conditionMessage(last_warning)[1]) else message
  }

  is_file <- function(path) is.character(path) && length(path) == 1 && utils::file_test("-f", path)
  note_sourced <- function(path) if (is_file(path)) sourced <<- union(sourced, normalizePath(path))
  tracer <- bquote(if (!missing(file)) .(note_sourced)(file))
  suppressMessages(trace("source", tracer, print = FALSE, where = baseenv()))

  # A function may source a file only when it is called. Such a file is found by its quoted name.
  note_named_files <- function(code) {
    if (!is.call(code) || !any(c("source", "sys.source") %in% all.names(code))) return()
    if (deparse(code[[1]])[1] %in% c("source", "sys.source")) lapply(code[-1], note_sourced)
    lapply(code, note_named_files)
  }

  seed <- function(number) set.seed(number, "Mersenne-Twister", "Inversion", "Rejection")

  is_definition <- function(statement) {
    is.call(statement) && deparse(statement[[1]])[1] %in% c("<-", "=") && is.name(statement[[2]]) &&
      is.call(statement[[3]]) && identical(statement[[3]][[1]], as.name("function"))
  }

  arguments_of <- function(f) {
    has_default <- vapply(formals(f), function(x) !identical(x, quote(expr = )), TRUE)
    paste0(names(formals(f)), ifelse(has_default, "=", ""), collapse = " ")
  }

  load <- function(key, source) {
    statements <- parse(text = source, keep.source = FALSE, encoding = "UTF-8")
    definitions <- new.env(parent = globalenv())
    seed(0)
    sourced <<- character()
    for (statement in statements) eval(statement, definitions)
    files[[key]] <- definitions
    lapply(statements, note_named_files)
    helpers <- rep("", length(statements))
    read <- character()
    while (!is.na(path <- setdiff(sourced, read)[1])) {
      more <- tryCatch(parse(path, keep.source = FALSE), error = function(error) expression())
      lapply(more, note_named_files)
      statements <- c(statements, more)
      helpers <- c(helpers, rep(basename(path), length(more)))
      read <- c(read, path)
    }
    functions <- Filter(is.function, mget(ls(definitions), definitions))
    printed <- function(s) paste(deparse(s, control = c("keepNA", "digits17")), collapse = "\n")
    defined <- function(s) if (is_definition(s)) as.character(s[[2]]) else ""
    list(
      functions = as.character(names(functions)),
      arguments = vapply(functions, arguments_of, ""),
      statements = vapply(statements, printed, ""),
      defines = vapply(statements, defined, ""),
      helpers = helpers
    )
  }

  fit <- function(key, name, first, named, number, timeout) {
    seed(number)
    # Python times the fit. On Windows, only this limit ends one whose Python has been killed.
    if (.Platform$OS.type == "windows") setTimeLimit(cpu = 2 * timeout)
    on.exit(setTimeLimit())
    result <- do.call(name, c(first, named), envir = files[[key]])
    if (!is.list(result) || is.null(names(result))) {
      stop("a fitter returns list(weights = , coefficients = , variances = )", call. = FALSE)
    }
    Filter(Negate(is.null), result)
  }

  digits <- charToRaw("0123456789abcdef")
  hexadecimal <- function(bytes) {
    values <- as.integer(bytes)
    rawToChar(digits[rbind(values %/% 16L, values %% 16L) + 1L])
  }

  encode <- function(name, value) {
    if (is.data.frame(value)) value <- as.matrix(value)
    kind <- "other"
    bytes <- raw()
    if (is.numeric(value) || is.logical(value)) {
      kind <- "numbers"
      bytes <- writeBin(as.double(value), raw())
    } else if (is.character(value)) {
      kind <- "text"
      bytes <- writeBin(enc2utf8(as.character(value)), raw(), useBytes = TRUE)
    }
    shape <- paste(if (is.null(dim(value))) length(value) else dim(value), collapse = ",")
    paste(hexadecimal(charToRaw(enc2utf8(name))), kind, shape, hexadecimal(bytes), sep = ":")
  }

  reply <- function(outcome, values) {
    encoded <- function(values) unlist(Map(encode, names(values), values))
    c(outcome, encoded(values), encoded(warned))
  }

  send <- function(answer) {
    while (sink.number() > 0) sink()
    cat("\001mixliu ", paste(answer, collapse = " "), "\n", sep = "")
    flush(stdout())
  }

  # R answers some signals by quitting, which must not be taken for a plug-in's quit().
  report_signal <- function(...) send("stopped")
  # On SIGUSR1 and SIGUSR2, R calls sys.save.image(). A plug-in's quit() must therefore not save.
  leave <- function(save, ...) quit("no", ...)
  hooks <- list(sys.save.image = report_signal, quit = leave, q = leave)
  attach(hooks, name = "mixliu", warn.conflicts = FALSE)

  text <- function(skipped, length) `Encoding<-`(rawToChar(b[skipped + seq_len(length)]), "UTF-8")

  withCallingHandlers(interrupt = report_signal, {
    while (length(sizes <- readBin(input, "integer", 3)) == 3) {
      expression <- str2lang(rawToChar(readBin(input, "raw", sizes[1])))
      v <- readBin(input, "double", sizes[2])
      b <- readBin(input, "raw", sizes[3])
      request <- as.list(eval(expression))
      warned$count <- 0
      serve <- function() do.call(request[[1]], request[-1])
      answer <- tryCatch(
        reply("done", withCallingHandlers(serve(), warning = note_warning)),
        error = function(error) reply("error", list(message = explained(error)))
      )
      send(answer)
    }
  })
})
