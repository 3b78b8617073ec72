"""Cancer and a spouse's smoking, controlling for the subject's own smoking."""

from strattables import StratifiedTable, datasets

df = datasets.load_passive_smoking()
model = StratifiedTable.from_formula("status ~ passive_smoker | smoker", df, freq_weights="n")
print(model.fit().summary())
