# Writes r_reference.json, which the tests compare with. From the project's root:
#     Rscript tests/peers/r_reference.R
suppressMessages({
  library(metafor); library(epitools); library(survival); library(coin); library(jsonlite)
})
set.seed(20)
dataset <- function(name) read.csv(sprintf("strattables/datasets/data/%s.csv", name))
pooled <- function(fit, back = identity) back(c(fit$beta[1], fit$ci.lb, fit$ci.ub))
wald <- function(fit, term) exp(coef(fit)[[term]] + c(0, -1, 1) * qnorm(0.975) * sqrt(vcov(fit)[term, term]))
tight <- glm.control(epsilon = 1e-14, maxit = 100)

two_by_two <- function(strata, size, risk) {
  n1 <- sample(size, strata, TRUE); n0 <- sample(size, strata, TRUE)
  a <- rbinom(strata, n1, 1.5 * risk); c <- rbinom(strata, n0, risk); b <- n1 - a; d <- n0 - c
  tables <- array(rbind(a, c, b, d), c(2, 2, strata))
  # metafor warns of the strata's own infinite estimates, which the pooled one does not use.
  mh <- function(measure) suppressWarnings(rma.mh(a, b, c, d, measure = measure, add = 0, drop00 = FALSE, correct = FALSE))
  exact <- function(side) mantelhaen.test(tables, exact = TRUE, alternative = side)
  long <- data.frame(yes = c(a, c), no = c(b, d), x = rep(1:0, each = strata), s = factor(rep(1:strata, 2)))
  rows <- long[rep(rep(seq_len(nrow(long)), 2), c(long$yes, long$no)), ]
  rows$y <- rep(1:0, c(sum(long$yes), sum(long$no)))
  result <- list(
    cells = cbind(a, b, c, d),
    odds_ratio = pooled(mh("OR"), exp), risk_ratio = pooled(mh("RR"), exp),
    risk_difference = pooled(mh("RD")),
    peto = pooled(suppressWarnings(rma.peto(a, b, c, d, add = 0)), exp),
    cmh = mantelhaen.test(tables, correct = FALSE)$statistic,
    cmh_larger = mantelhaen.test(tables, correct = FALSE, alternative = "greater")$p.value,
    exact_p = sapply(c("two.sided", "greater", "less"), function(side) exact(side)$p.value),
    exact_limits = exact("two.sided")$conf.int,
    cmle = wald(clogit(y ~ x + strata(s), rows, eps = 1e-11), "x")
  )
  if (all(c(a, b, c, d) > 0)) {
    logistic <- glm(cbind(yes, no) ~ x + s, binomial, long, control = tight)
    result$mle <- wald(logistic, "x"); result$deviance <- deviance(logistic)
    for (measure in c("OR", "RR", "RD")) {
      fit <- rma(ai = a, bi = b, ci = c, di = d, measure = measure, method = "EE")
      result$inverse_variance[[measure]] <- list(
        estimate = pooled(fit, if (measure == "RD") identity else exp), q = fit$QE, i_squared = fit$I2 / 100)
    }
    result$modified_woolf <- pooled(rma(ai = a, bi = b, ci = c, di = d, measure = "OR", method = "EE", to = "all"), exp)
  }
  result
}

rates <- function(strata, mean) {
  t1 <- round(runif(strata, 50, 400), 1); t0 <- round(runif(strata, 50, 400), 1)
  a <- 1 + rpois(strata, mean * t1 * 1.6); c <- 1 + rpois(strata, mean * t0)
  long <- data.frame(y = c(a, c), t = c(t1, t0), x = rep(1:0, each = strata), s = factor(rep(1:strata, 2)))
  model <- glm(y ~ x + s + offset(log(t)), poisson, long, control = tight)
  additive <- glm(y ~ 0 + t:s + t:x, poisson("identity"), long, start = c(c / t0, 0), control = glm.control(1e-15, 2000))
  mh <- function(measure) rma.mh(x1i = a, t1i = t1, x2i = c, t2i = t0, measure = measure, correct = FALSE)
  fixed <- function(measure) rma(x1i = a, t1i = t1, x2i = c, t2i = t0, measure = measure, method = "EE")
  list(
    cells = cbind(a, t1, c, t0), ratio = pooled(mh("IRR"), exp), difference = pooled(mh("IRD"))[1],
    score = mh("IRR")$MH, mle = wald(model, "x"), deviance = deviance(model),
    pearson = sum(residuals(model, "pearson")^2),
    additive = c(coef(additive)[["t:x"]], sqrt(vcov(additive)["t:x", "t:x"])),
    inverse_variance_ratio = pooled(fixed("IRR"), exp), inverse_variance_difference = pooled(fixed("IRD")),
    q = fixed("IRR")$QE,
    first_stratum = with(poisson.test(c(a[1], c[1]), c(t1[1], t0[1])), c(conf.int, p.value))
  )
}

direct <- function(mean) {
  size <- round(runif(6, 500, 20000)); events <- rpois(6, mean * size * (1:6)); standard <- round(runif(6, 100, 900))
  list(events = events, size = size, standard = standard,
       gamma = unname(ageadjust.direct(events, size, stdpop = standard)[2:4]))
}

counts <- function(observed, expected) list(
  observed = observed, expected = expected, limits = poisson.test(observed, expected)$conf.int,
  pvalues = sapply(c("two.sided", "greater", "less"), function(side) poisson.test(observed, expected, alternative = side)$p.value)
)

larger_tables <- function(s, r, strata) {
  tables <- as.table(array(rpois(s * r * strata, 3), c(s, r, strata)))
  rows <- as.data.frame(tables); rows <- rows[rep(seq_len(nrow(rows)), rows$Freq), ]
  rows$x <- as.numeric(rows$Var1); rows$y <- as.numeric(rows$Var2)
  chi <- function(formula) unname(statistic(independence_test(formula, rows, teststat = "quadratic")))
  result <- list(tables = aperm(unclass(tables), c(3, 1, 2)), general = mantelhaen.test(tables)$statistic)
  n <- ave(rows$y, rows$Var3, FUN = length)
  divisors <- list(table = NULL, rank = 1, ridit = n, modridit = n + 1)
  for (name in names(divisors)) {
    score <- function(v) if (name == "table") v else ave(v, rows$Var3, FUN = rank) / divisors[[name]]
    rows$u <- score(rows$y); rows$v <- score(rows$x)
    result[[name]] <- c(chi(u ~ Var1 | Var3), chi(u ~ v | Var3))
  }
  result
}

lung <- dataset("lung_cancer_trial")
lung$entry <- floor(lung$days * (lung$age %% 5) / 6)
by_arm <- survdiff(Surv(days, died) ~ treatment + strata(cell_type), lung)
by_cell <- survdiff(Surv(days, died) ~ cell_type + strata(treatment), lung)
cox <- function(formula, ties) coxph(formula, lung, ties = ties, eps = 1e-11)
survival <- list(
  chisq = by_arm$chisq, observed = rowSums(by_arm$obs), expected = rowSums(by_arm$exp),
  crude = survdiff(Surv(days, died) ~ treatment, lung)$chisq,
  peto = exp((rowSums(by_arm$obs) - rowSums(by_arm$exp))[2] / by_arm$var[2, 2]),
  four_arms = by_cell$chisq,
  trend = sum(c(1, 2, 4, 8) * rowSums(by_cell$obs - by_cell$exp)) / sqrt(drop(c(1, 2, 4, 8) %*% by_cell$var %*% c(1, 2, 4, 8))),
  cox = wald(cox(Surv(days, died) ~ treatment + strata(cell_type), "breslow"), 1),
  delayed_cox = wald(cox(Surv(entry, days, died) ~ treatment + strata(cell_type), "breslow"), 1),
  delayed_chisq = cox(Surv(entry, days, died) ~ treatment + strata(cell_type), "exact")$score
)

births <- dataset("birth_weight")
births$weeks <- births$age / 2  # an arbitrary person-time, to exercise the log-linear model
propensity <- fitted(glm(I(smoker == "yes") ~ age + mother_weight + race, binomial, births, control = tight))
margins <- function(outcome, family, time = rep(1, nrow(births))) {
  births$y <- births[[outcome]] / time
  model <- suppressWarnings(glm(y ~ smoker + age + mother_weight + race, family, births, weights = time, control = tight))
  shares <- list(total = 1, exposed = propensity, unexposed = 1 - propensity)
  members <- list(total = 1, exposed = births$smoker == "yes", unexposed = births$smoker == "no")
  sapply(names(shares), simplify = FALSE, function(target) {
    one <- function(level) {
      m <- predict(model, transform(births, smoker = level), type = "response")
      w <- time * (births$smoker == level) * shares[[target]] / (if (level == "yes") propensity else 1 - propensity)
      predicted <- weighted.mean(m, time * members[[target]])
      c(predicted, weighted.mean(births$y, w), predicted + weighted.mean(births$y - m, w))
    }
    both <- cbind(one("no"), one("yes"))
    list(outcome = both[1, ], ipw = both[2, ], doubly_robust = both[3, ])
  })
}
fifths <- function(score) as.integer(cut(score, quantile(score, 0:5 / 5), include.lowest = TRUE))
unexposed <- subset(births, smoker == "no")
regression <- list(low = margins("low", binomial), grams = margins("grams", gaussian))
regression$scores <- list(
  propensity = fifths(propensity),
  prognostic = fifths(predict(glm(low ~ age + mother_weight + race, binomial, unexposed), births)),
  confounder = fifths(predict(glm(low ~ smoker + age + mother_weight + race, binomial, births), transform(births, smoker = "no")))
)
regression$visits <- margins("visits", quasipoisson, births$weeks)$total$outcome

write_json(list(
  versions = c(R.version.string, sapply(c("metafor", "epitools", "survival", "coin"), function(p) paste(p, packageVersion(p)))),
  tables = list(two_by_two(3, 40:80, 0.3), two_by_two(6, 30:60, 0.4), two_by_two(25, 2:6, 0.3), two_by_two(10, 20:40, 0.04)),
  rates = list(rates(4, 0.03), rates(7, 0.1)),
  midp = or.midp(c(12, 2, 7, 9))$conf.int,
  direct = list(direct(1e-4), direct(1e-3), direct(1e-2)),
  counts = list(counts(0, 2.5), counts(3, 9.2), counts(10, 10), counts(17, 8.4), counts(950, 1000), counts(400, 100)),
  larger_tables = list(larger_tables(3, 4, 5), larger_tables(2, 5, 3)),
  survival = survival, regression = regression
), "tests/peers/r_reference.json", digits = NA, auto_unbox = TRUE)
