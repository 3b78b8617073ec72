# Writes r_survey.json. Run from the root of the project.
suppressMessages({library(survey); library(jsonlite)})
d <- read.csv("strattables/datasets/data/nhanes.csv")
d$y <- d$high_cholesterol
d$size <- 10 + d$stratum - 75
d$years <- 1 + d$race / 2
by_sex <- function(design) {
  found <- svyby(~y, ~sex, subset(design, !is.na(y)), svymean, covmat = TRUE)
  list(estimate = unname(coef(found)), covariance = unname(vcov(found)))
}
full <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
out <- list(
  weights = by_sex(svydesign(~1, weights = ~weight, data = d)),
  strata = by_sex(svydesign(~1, strata = ~stratum, weights = ~weight, data = d)),
  fpc = by_sex(svydesign(~cluster, strata = ~stratum, weights = ~weight, fpc = ~size, nest = TRUE, data = d)),
  jackknife = by_sex(as.svrepdesign(full, "JKn", mse = TRUE))
)
lonely <- d[!(d$stratum == 75 & d$cluster == 2), ]
for (way in c("certainty", "adjust", "average")) {
  options(survey.lonely.psu = way)
  out[[way]] <- by_sex(svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = lonely))
}
# Domains of a design whose first six strata are lonely. Each sex is a domain of its own.
lonely <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE,
                    data = d[d$stratum > 80 | d$cluster == 1, ])
out$average_in_domains <- sapply(list(81:89, 75:81, 79:84), function(strata) {
  unname(SE(svymean(~y, subset(lonely, stratum %in% strata & !is.na(y)))))
})
out$average_by_group <- unname(SE(svyby(~y, ~I(stratum < 83), subset(lonely, !is.na(y)), svymean)))
early <- subset(update(lonely, x = as.numeric(stratum < 83 & sex == 1)), !is.na(y))
out$average_of_contrast <- unname(SE(svyglm(y ~ x, early))[2])
three <- subset(as.svrepdesign(full, "JKn", mse = TRUE), stratum < 78 & !is.na(y))
out$replicate_domain <- c(degf(three), confint(svyciprop(~y, three, method = "beta")))
known <- subset(full, !is.na(y))
rate <- svyratio(~y, ~years, known)
out$rate <- c(coef(rate), SE(rate))
fit <- svyglm(years ~ factor(sex) + age, known)
out$means <- unname(c(coef(fit)[2], SE(fit)[2]))
saturated <- svyglm(y ~ factor(sex) * factor(race), known, family = quasibinomial, epsilon = 1e-13)
out$homogeneity <- c(regTermTest(saturated, ~ factor(sex):factor(race), df = Inf)$chisq)
write_json(out, "tests/peers/r_survey.json", digits = NA, pretty = TRUE)
