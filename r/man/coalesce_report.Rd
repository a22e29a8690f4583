\name{coalesce_report}
\alias{coalesce_report}
\title{Draw a Report}
\description{Draws the results of one or more runs, with their methods, as one
web page that needs no other file.}
\usage{
coalesce_report(..., output = NULL, force = FALSE, browse = interactive())
}
\arguments{
\item{...}{Runs, or the paths of output folders.}
\item{output}{An \file{.html} file or a folder. By default it is the run's own
  folder or, with several runs, a temporary one.}
\item{force}{Whether to replace a file that is not an earlier report.}
\item{browse}{Whether to open the page.}
}
\value{The page's path, invisibly.}
