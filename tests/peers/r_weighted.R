# Writes r_weighted.json. Run from the root of the project.
suppressMessages({library(survey); library(jsonlite)})
d <- read.csv("strattables/datasets/data/rotterdam.csv")
d$weight <- ifelse(d$nodes > 0, 1, 3) * ifelse(d$age >= 60, 2, 1)
d$cluster <- (seq_len(nrow(d)) - 1) %% 40
d$region <- d$cluster %% 4
d$years <- ceiling(d$days / 365.25)
d$entry <- pmin(d$age %% 3, d$years - 1)
design <- svydesign(~cluster, strata = ~region, weights = ~weight, data = d)
cox <- function(formula, design) {
  fit <- svycoxph(formula, design, method = "breslow")
  list(estimate = unname(coef(fit)), covariance = unname(vcov(fit)))
}
curve <- summary(
  survfit(Surv(entry, years, died) ~ hormones, d, weights = weight, id = seq_along(age), cluster = cluster, robust = TRUE),
  times = c(2, 5, 10)
)
# The log-rank sum is the score of a Cox model at no effect.
null <- coxph(Surv(days, died) ~ hormones + strata(size), d, weights = weight, ties = "breslow", init = 0, iter.max = 0)
score <- svytotal(~u, update(design, u = residuals(null, "score")))
out <- list(
  late_cox = cox(Surv(entry, years, died) ~ hormones + strata(size), design),
  joint_cox = cox(Surv(days, died) ~ factor(size, c("<=20", "20-50", ">50")), design),
  curve = list(survival = curve$surv, se = curve$std.err, hazard = curve$cumhaz, hazard_se = curve$std.chaz),
  logrank = as.numeric(coef(score) / SE(score))
)

n <- read.csv("strattables/datasets/data/nhanes.csv")
n <- transform(n, y = high_cholesterol, x = as.numeric(sex == 2), old = as.numeric(age %in% c("40-59", "60+")))
survey <- subset(svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = n), !is.na(y))
survey <- update(
  survey,
  a1 = y * x * old, n1 = x * old, c1 = y * (1 - x) * old, m1 = (1 - x) * old,
  a0 = y * x * (1 - old), n0 = x * (1 - old), c0 = y * (1 - x) * (1 - old), m0 = (1 - x) * (1 - old)
)
totals <- svytotal(~a1 + n1 + c1 + m1 + a0 + n0 + c0 + m0, survey)
of_totals <- function(expression) {
  found <- svycontrast(totals, expression)
  unname(c(coef(found), SE(found)))
}
out$log_unattributed <- of_totals(quote(log(1 - (a1 + a0) / (a1 + a0 + c1 + c0) * (
  1 - (c1 * n1 / (n1 + m1) + c0 * n0 / (n0 + m0)) / (a1 * m1 / (n1 + m1) + a0 * m0 / (n0 + m0))
))))
out$composition <- of_totals(quote(
  (n1 / (n1 + n0) - m1 / (m1 + m0)) * (a1 / n1 + c1 / m1 - a0 / n0 - c0 / m0) / 2
))
write_json(out, "tests/peers/r_weighted.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
