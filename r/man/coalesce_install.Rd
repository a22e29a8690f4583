\name{coalesce_install}
\alias{coalesce_install}
\alias{coalesce_available}
\title{Install or Find the Simulator}
\description{
This package runs the command \command{coalescence}. It takes the one that the
option \code{coalescence.command} names, or else the one on the \env{PATH}, or
else the one that \code{coalesce_install} has put in a private Python
environment. Nothing is installed unless you call that function.
}
\usage{
coalesce_install(from = ".", environment = NULL, python = NULL)
coalesce_available()
}
\arguments{
\item{from}{The folder of a copy of the simulator's source, or a wheel of it.}
\item{environment}{Where to make the environment. By default it is within
  \code{\link[tools]{R_user_dir}("coalescence")}.}
\item{python}{The path of Python 3.11 or later. By default it is looked for.}
}
\value{
\code{coalesce_install} gives the command's path, invisibly.
\code{coalesce_available} says whether a recent enough command was found.
}
\examples{
coalesce_available()
\dontrun{
coalesce_install("path/to/coalescence")
}
}
