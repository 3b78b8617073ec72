"""From a trial's data to its table, figure and text. The files go to the current folder.

It needs the `plot` and `docx` extras.
"""

from strattables import StratifiedTable, datasets, results_table

df = datasets.load_postpartum_pain()

# Reports speak in the data's own names and labels, so give the ones that a reader should see.
df = df.assign(
    Treatment=df["treatment"].cat.rename_categories(["Placebo", "Drug A", "Drugs A and B"]),
    center=df["center"].map("Center {}".format),
    pain=df["initial_pain"].cat.rename_categories(["some pain", "lots of pain"]),
).rename(columns={"pain": "initial pain"})
formula = "relief ~ Treatment | center + Q('initial pain')"

model = StratifiedTable.from_formula(formula, df, freq_weights="n")
table = results_table(
    [model.fit()],
    title="Pain relief (at most 4 of 8 hours in pain) after childbirth, by treatment",
)
table.save("table.docx")
table.save("table.tex")
print(table)

two_arms = df[df["Treatment"] != "Drug A"].rename(columns={"center": "Center"})
formula = "relief ~ Treatment | Center + Q('initial pain')"
res = StratifiedTable.from_formula(formula, two_arms, freq_weights="n").fit()
ax = res.plot()
ax.set_xlabel("Odds ratio of pain relief, drugs A and B vs placebo")
ax.figure.savefig("figure.pdf")
ax.figure.savefig("figure.png", dpi=150)
print(res.describe())
