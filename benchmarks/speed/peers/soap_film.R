# mgcv's soap film times a spline in time, on anomalies from each station's and each date's mean.
library(mgcv)
train <- read.table("train.txt", col.names = c("t", "x", "y", "value"))
asked <- read.table("asked.txt", col.names = c("t", "x", "y"))
shore <- list(bnd = list(as.list(read.table("shore.txt", col.names = c("x", "y")))))
knots <- read.table("knots.txt", col.names = c("x", "y"))
level <- tapply(train$value, train$t, mean)
train$value <- train$value - level[as.character(train$t)]
spent <- system.time(
  fit <- bam(
    value ~ te(x, y, t, d = c(2, 1), bs = c("sf", "cr"), k = c(10, 20), xt = list(shore, NULL)) +
      te(x, y, t, d = c(2, 1), bs = c("sw", "cr"), k = c(10, 20), xt = list(shore, NULL)),
    data = train, knots = knots
  )
)
cat("seconds", spent[["elapsed"]], spent[["user.self"]] + spent[["sys.self"]], "\n")
write(predict(fit, asked) + level[as.character(asked$t)], "estimate.txt", 1)
